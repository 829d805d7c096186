import type { Message } from "../../protocol/api/history.ts";
import { headerValue } from "../../protocol/heads.ts";
import { decompressed } from "../agent/body-sampler.ts";
import { printable } from "./printable.ts";
import { textOf } from "./text-of.ts";

const MAX_HEX_BYTES = 4096;
const HEX_ROW = 16;
const MAX_INDENT = 20;
/** A string, an empty object or array, punctuation, or white space. */
const JSON_TOKEN = /"(?:[^"\\]|\\.)*"|\{\}|\[\]|[[\]{},:]|\s+/g;

/** A stored body for people to read: decompressed, formatted, and safe to print. */
export function bodyLines({ headers, body, storedBytes, truncated }: Message): string[] {
  const stored = Buffer.from(body, "base64");
  const bytes = decompressed(stored, headers);
  const isCut = truncated || stored.length < storedBytes;
  const text = textOf(bytes, isCut);
  const isForm = /^application\/x-www-form-urlencoded/i.test(
    headerValue(headers, "content-type") ?? "",
  );

  const lines = text === undefined ? hexLines(bytes) : textLines(text, isForm);
  if (stored.length < storedBytes)
    lines.push(`[the first ${stored.length} of ${storedBytes} stored bytes]`);
  if (truncated) lines.push(`[truncated: only ${storedBytes} bytes were kept]`);
  return lines.map((line) => printable(line.replaceAll("\t", "  ")));
}

function textLines(text: string, isForm: boolean): string[] {
  const fields = (): string =>
    Array.from(
      new URLSearchParams(text),
      ([name, value]) => `${name} = ${indented(value) ?? value}`,
    ).join("\n");
  return text === "" ? [] : (indented(text) ?? (isForm ? fields() : text)).trimEnd().split(/\r?\n/);
}

/** Only white space changes. Parsing it would round large numbers, and reorder or merge keys. */
function indented(text: string): string | undefined {
  try {
    if (typeof JSON.parse(text) !== "object") return undefined;
  } catch {
    return undefined;
  }
  let depth = 0;
  const newLine = (change: number): string =>
    `\n${"  ".repeat(Math.min((depth += change), MAX_INDENT))}`;
  return text.replaceAll(JSON_TOKEN, (token) => {
    if (token === "{" || token === "[") return token + newLine(1);
    if (token === "}" || token === "]") return newLine(-1) + token;
    if (token === ",") return token + newLine(0);
    return token === ":" ? ": " : token.trim();
  });
}

function hexLines(bytes: Buffer): string[] {
  const lines: string[] = [];
  for (let at = 0; at < Math.min(bytes.length, MAX_HEX_BYTES); at += HEX_ROW) {
    const row = bytes.subarray(at, at + HEX_ROW);
    const hex = row.toString("hex").replaceAll(/(....)(?=.)/g, "$1 ");
    lines.push(
      `${at.toString(16).padStart(4, "0")}  ${hex.padEnd(39)}  ${row.toString("latin1").replaceAll(/[^ -~]/g, ".")}`,
    );
  }
  if (bytes.length > MAX_HEX_BYTES) lines.push(`[and ${bytes.length - MAX_HEX_BYTES} more bytes]`);
  return lines;
}
