import { indentIfJson } from "../../protocol/formats/body.ts";
import type { HeaderList } from "../../protocol/heads.ts";
import { textOf } from "../../protocol/text.ts";
import { decompressed } from "../agent/body-sampler.ts";
import type { BodySample, Inspection } from "../agent/events.ts";
import { printable } from "../ui/printable.ts";

const MAX_SHOWN_CHARACTERS = 4096;
/** These are hidden, because output gets pasted into tickets and kept in logs. */
const CREDENTIALS = new Set(["authorization", "cookie", "set-cookie"]);

interface Side {
  headers: HeaderList;
  body: BodySample;
}

interface ShownSide {
  headers: HeaderList;
  /** Null when the body is not text. */
  body: string | null;
  bodyBytes: number;
  truncated: boolean;
}

function show({ headers, body }: Side): ShownSide {
  const isCut = body.start.length < body.totalBytes;
  const text = textOf(decompressed(body.start, headers), isCut);
  return {
    headers: maskCredentials(headers),
    body: text?.slice(0, MAX_SHOWN_CHARACTERS) ?? null,
    bodyBytes: body.totalBytes,
    truncated: isCut || (text?.length ?? 0) > MAX_SHOWN_CHARACTERS,
  };
}

export function maskCredentials(headers: HeaderList): HeaderList {
  return headers.map(([name, value]) => [name, CREDENTIALS.has(name) ? mask(name, value) : value]);
}

/** Hides the secret and keeps what helps: the scheme, or the cookies' names and attributes. */
function mask(name: string, value: string): string {
  if (name === "authorization") return value.replace(/^(\S+ )?.*/s, "$1[hidden]");
  return value.replace(name === "cookie" ? /=[^;]*/g : /=[^;]*/, "=[hidden]");
}

export function inspectionJson({
  request,
  response,
}: Inspection): Record<keyof Inspection, ShownSide> {
  return { request: show(request), response: show(response) };
}

export function inspectionLines({ request, response }: Inspection): string[] {
  return [...sideLines(">", show(request)), ...sideLines("<", show(response))];
}

function sideLines(arrow: string, { headers, body, bodyBytes, truncated }: ShownSide): string[] {
  const lines = headers.map(([name, value]) => `${name}: ${value}`);
  if (body === null) lines.push("", `[${bodyBytes} bytes, not text]`);
  else if (bodyBytes > 0) {
    const text = indentIfJson(body, headers, truncated);
    lines.push("", ...text.trimEnd().replaceAll("\t", "  ").split(/\r?\n/));
  }
  if (body !== null && truncated) lines.push(`[cut short; ${bodyBytes} bytes in all]`);
  return lines.map((line) => `  ${arrow} ${printable(line)}`.trimEnd());
}
