import { toHex } from "../bytes.ts";
import { type HeaderList, headerValue } from "../heads.ts";
import { textOf } from "../text.ts";

const MAX_HEX_BYTES = 4096;
const HEX_ROW = 16;
const MAX_INDENT = 20;
/** A string, which may be cut short, an empty object or array, punctuation, or white space. */
const JSON_TOKEN = /"(?:[^"\\]|\\.)*(?:"|\\?$)|\{\}|\[\]|[[\]{},:]|\s+/gs;

// Every runtime has this class, but protocol/ loads no runtime's types.
declare const URLSearchParams: new (query: string) => Iterable<[string, string]>;

/**
 * Formats a decompressed body: JSON is indented, a form is split into fields, and binary is hex.
 */
export function formatBody(bytes: Uint8Array, headers: HeaderList, isCut: boolean): string[] {
  const text = textOf(bytes, isCut);
  const isForm = /^application\/x-www-form-urlencoded/i.test(
    headerValue(headers, "content-type") ?? "",
  );
  return text === undefined ? hexLines(bytes) : textLines(text, isForm);
}

/** Indents a body that is JSON. One that was cut short cannot be parsed, so its type decides. */
export function indentIfJson(text: string, headers: HeaderList, isCut: boolean): string {
  const hasJsonType = /^[^;]*[/+]json\s*(;|$)/i.test(headerValue(headers, "content-type") ?? "");
  if (isCut && hasJsonType && /^\s*[[{]/.test(text)) return indentTokens(text);
  return indented(text) ?? text;
}

function textLines(text: string, isForm: boolean): string[] {
  const fields = (): string =>
    Array.from(
      new URLSearchParams(text),
      ([name, value]) => `${name} = ${indented(value) ?? value}`,
    ).join("\n");
  return text === "" ? [] : (indented(text) ?? (isForm ? fields() : text)).trimEnd().split(/\r?\n/);
}

function indented(text: string): string | undefined {
  try {
    if (typeof JSON.parse(text) !== "object") return undefined;
  } catch {
    return undefined;
  }
  return indentTokens(text);
}

/**
 * Changes only white space. Serialising again would round large numbers, and reorder or merge keys.
 */
function indentTokens(text: string): string {
  let depth = 0;
  const newLine = (change: number): string =>
    `\n${"  ".repeat(Math.max(0, Math.min((depth += change), MAX_INDENT)))}`;
  return text.replaceAll(JSON_TOKEN, (token) => {
    if (token === "{" || token === "[") return token + newLine(1);
    if (token === "}" || token === "]") return newLine(-1) + token;
    if (token === ",") return token + newLine(0);
    return token === ":" ? ": " : token.trim();
  });
}

export function hexLines(bytes: Uint8Array): string[] {
  const lines: string[] = [];
  for (let at = 0; at < Math.min(bytes.length, MAX_HEX_BYTES); at += HEX_ROW) {
    const row = bytes.subarray(at, at + HEX_ROW);
    const hex = toHex(row).replaceAll(/(....)(?=.)/g, "$1 ");
    lines.push(
      `${at.toString(16).padStart(4, "0")}  ${hex.padEnd(39)}  ${String.fromCharCode(...row).replaceAll(/[^ -~]/g, ".")}`,
    );
  }
  if (bytes.length > MAX_HEX_BYTES) lines.push(`[and ${bytes.length - MAX_HEX_BYTES} more bytes]`);
  return lines;
}
