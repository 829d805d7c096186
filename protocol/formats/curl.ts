import type { Exchange } from "../api/history.ts";
import { toBase64 } from "../bytes.ts";
import { headerValue } from "../heads.ts";
import { KiB } from "../limits.ts";
import { decodeText, encodeText } from "../text.ts";
import { quoteForShell } from "./shell.ts";

/** No controls, which a terminal obeys, and no backslash, which fish reads even in quotes. */
const PLAIN = /^[ -[\]-~]*$/;
/** Well under the longest argument that a program can be given. */
const MAX_INLINE_BYTES = 32 * KiB;
/** curl works out the length, and Cloudflare refuses a visitor who sends its own headers. */
const NOT_THE_SENDERS = /^(content-length|cdn-loop|cf-.*)$/;
/** What curl would add, unless told not to. */
const CURL_ADDS = ["accept", "user-agent", "content-type", "expect"];

const decoded = (bytes: Uint8Array): string => `printf %s '${toBase64(bytes)}' | base64 --decode`;

function quoted(text: string): string {
  return PLAIN.test(text) ? quoteForShell(text) : `"$(${decoded(encodeText(text))})"`;
}

/** A command for a POSIX shell. It is printable ASCII, whatever the request held. */
export function curlCommand({ method, url, request }: Exchange, body: Uint8Array): string {
  const headers = [
    ...request.headers
      .filter(([name]) => !NOT_THE_SENDERS.test(name))
      .map(([name, value]) => (value === "" ? `${name};` : `${name}: ${value}`)),
    ...CURL_ADDS.filter((name) => headerValue(request.headers, name) === undefined).map(
      (name) => `${name}:`,
    ),
  ];
  const isInline = body.length <= MAX_INLINE_BYTES && PLAIN.test(decodeText(body));
  const data = isInline ? `--data-raw ${quoted(decodeText(body))}` : "--data-binary @-";
  const words = [
    `curl --globoff --path-as-is ${method === "HEAD" ? "--head" : `--request ${quoted(method)}`} --url ${quoted(url)}`,
    ...headers.map((header) => `--header ${quoted(header)}`),
    ...(body.length > 0 ? [data] : []),
  ];
  return (isInline ? "" : `${decoded(body)} |\n`) + words.join(" \\\n  ");
}
