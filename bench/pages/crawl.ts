import assert from "node:assert/strict";
import { DomUtils, parseDocument } from "htmlparser2";
import { parseAst } from "vite";
import { visit } from "../../test/harness/visitor.ts";

/** What a browser takes a file for. Only a document or a module leads to more files. */
export type FileKind = "document" | "module" | "script";

interface Reference {
  path: string;
  kind: FileKind;
}

export interface PageFile extends Reference {
  body: Buffer;
  /** The files that a browser asks for when this one has arrived. */
  needs: string[];
}

export interface Page {
  entry: string;
  files: Map<string, PageFile>;
}

/** Reads a whole page from the dev server, so that no parsing is left for a timed load. */
export async function crawl(origin: string, entry: string): Promise<Page> {
  const files = new Map<string, PageFile>();
  const waiting: Reference[] = [{ path: entry, kind: "document" }];
  for (const { path, kind } of waiting) {
    if (files.has(path)) continue;
    const { status, body, text } = await visit(origin + path);
    assert.equal(status, 200, `The dev server answered ${status} for ${path}`);
    const references = referencesIn(text, kind).map((reference) => {
      const { pathname, search } = new URL(reference.path, origin + path);
      return { ...reference, path: pathname + search };
    });
    files.set(path, { path, kind, body, needs: references.map((each) => each.path) });
    waiting.push(...references);
  }
  return { entry, files };
}

function referencesIn(text: string, kind: FileKind): Reference[] {
  if (kind === "document") return scriptsIn(text);
  return kind === "module" ? importsIn(text) : [];
}

function scriptsIn(html: string): Reference[] {
  return DomUtils.getElementsByTagName("script", parseDocument(html)).flatMap((script) => {
    const { src, type } = script.attribs;
    if (!src) return importsIn(DomUtils.textContent(script));
    return { path: src, kind: type === "module" ? "module" : "script" };
  });
}

function importsIn(code: string): Reference[] {
  return parseAst(code).body.flatMap((statement) =>
    "source" in statement && statement.source
      ? { path: statement.source.value, kind: "module" }
      : [],
  );
}
