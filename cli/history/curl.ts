import type { Exchange } from "../../protocol/api/history.ts";
import { headerValue } from "../../protocol/heads.ts";
import { KiB } from "../../protocol/limits.ts";
import { Failure } from "../failure.ts";

/** No controls, which a terminal obeys, and no backslash, which fish reads even in quotes. */
const PLAIN = /^[ -[\]-~]*$/;
/** Well under the longest argument that a program can be given. */
const MAX_INLINE_BYTES = 32 * KiB;
/** curl works out the length, and Cloudflare refuses a visitor who sends its own headers. */
const NOT_THE_SENDERS = /^(content-length|cdn-loop|cf-.*)$/;
/** What curl would add, unless told not to. */
const CURL_ADDS = ["accept", "user-agent", "content-type", "expect"];

const decoded = (bytes: Buffer): string =>
  `printf %s '${bytes.toString("base64")}' | base64 --decode`;

function quoted(text: string): string {
  return PLAIN.test(text)
    ? `'${text.replaceAll("'", String.raw`'\''`)}'`
    : `"$(${decoded(Buffer.from(text))})"`;
}

/** A command for a POSIX shell. It is printable ASCII, whatever the request held. */
export function curlCommand({ id, method, url, request }: Exchange, body: Buffer): string {
  if (request.truncated) {
    throw new Failure(
      "truncated",
      `Only part of request ${id}'s body was kept, so no command can repeat it.`,
    );
  }
  const headers = [
    ...request.headers
      .filter(([name]) => !NOT_THE_SENDERS.test(name))
      .map(([name, value]) => (value === "" ? `${name};` : `${name}: ${value}`)),
    ...CURL_ADDS.filter((name) => headerValue(request.headers, name) === undefined).map(
      (name) => `${name}:`,
    ),
  ];
  const isInline = body.length <= MAX_INLINE_BYTES && PLAIN.test(body.toString("latin1"));
  const data = isInline ? `--data-raw ${quoted(body.toString())}` : "--data-binary @-";
  const words = [
    `curl --globoff --path-as-is ${method === "HEAD" ? "--head" : `--request ${quoted(method)}`} --url ${quoted(url)}`,
    ...headers.map((header) => `--header ${quoted(header)}`),
    ...(body.length > 0 ? [data] : []),
  ];
  return (isInline ? "" : `${decoded(body)} |\n`) + words.join(" \\\n  ");
}
