import { isReading } from "../../../protocol/exchange-kinds.ts";
import { headerValue, type RequestHead, type ResponseHead } from "../../../protocol/heads.ts";
import { routePrefixOf } from "../addresses/address-map.ts";
import type { RefusalEvidence } from "./evidence.ts";
import { blames, isAboutHeader, mentions, messageIn } from "./refusal-words.ts";

interface Refusal {
  kind: RefusalEvidence["kind"];
  statuses: number[];
  body: RegExp;
  /** A header that the response must have, where the body says too little. */
  header?: [name: string, value: RegExp];
  isAmbiguous?: boolean;
}

/** Frameworks send these before any handler runs. The first match counts. */
const FRAMEWORK_REFUSALS: Refusal[] = [
  // Vite, webpack-dev-server and Starlette, Django, Rails, Sinatra, Werkzeug, and MCP servers.
  { kind: "host", statuses: [403], body: /^Blocked request\. This host .* is not allowed/ },
  { kind: "host", statuses: [400, 403, 421], body: /^Invalid Host(\/Origin)? header\s*$/i },
  { kind: "host", statuses: [400], body: /<title>DisallowedHost|^DisallowedHost/ },
  { kind: "host", statuses: [403], body: /(^|<h1>)Blocked hosts?: / },
  { kind: "host", statuses: [403], body: /^Host not permitted\s*$/ },
  { kind: "host", statuses: [400], body: /<p>Host \S+ is not trusted\.<\/p>/ },
  { kind: "host", statuses: [403], body: /^\{"jsonrpc".*"message":"Invalid Host\b/ },
  // Django gives the reason only in debug mode. Its REST framework always does.
  {
    kind: "origin",
    statuses: [403],
    body: /CSRF (verification failed[^]*|Failed: )(Origin|Referer) checking failed - \S+ does not match/,
  },
  {
    kind: "origin",
    statuses: [403],
    body: /<p>CSRF verification failed\. Request aborted\.<\/p>\s*<\/div>\s*<div id="explanation">\s*<p><small>More information/,
    isAmbiguous: true,
  },
  // Flask-WTF.
  { kind: "origin", statuses: [400], body: /<p>The referrer does not match the host\.<\/p>/ },
  // Rails, SvelteKit and Astro, and Go's own check.
  { kind: "origin", statuses: [422], body: /HTTP Origin header .* match request\.base_url/ },
  {
    kind: "origin",
    statuses: [403],
    body: /^(\{"message":")?Cross-site (\w+ form submissions|remote requests) are forbidden/,
  },
  {
    kind: "origin",
    statuses: [403],
    body: /^(cross-origin request detected|Forbidden - origin invalid)/,
  },
  // Better Auth, and the origin function that the manual of Express's `cors` shows.
  { kind: "origin", statuses: [403], body: /^\{[^{}]*"code":"INVALID_ORIGIN"/ },
  { kind: "origin", statuses: [500], body: /<pre>Error: Not allowed by CORS\b/ },
  // React Router hides the reason, but gives no error of an action this status.
  {
    kind: "origin",
    statuses: [400],
    body: /^\[\{"_1":2\},"error",\["SanitizedError",/,
    header: ["x-remix-response", /^yes$/],
  },
  // Jupyter says only "Not Found", or nothing.
  {
    kind: "origin",
    statuses: [403, 404],
    body: /^$|"message": "(Not Found|Forbidden)"/,
    header: ["content-security-policy", /\/api\/security\/csp-report/],
    isAmbiguous: true,
  },
  {
    kind: "signature",
    statuses: [403],
    body: /^Twilio Request Validation Failed\.$/,
    isAmbiguous: true,
  },
];

/** Outside debug mode, this is all that Django says about a host, or about any other bad request. */
const UNEXPLAINED_REFUSAL = /<h1>Bad Request \(400\)<\/h1>/;
const GENERAL_STATUSES = new Set([400, 401, 403, 421, 422]);

export const urlSignatureOf = ({ headers }: RequestHead): string | undefined =>
  headerValue(headers, "x-twilio-signature");

/** Whether a page of this tunnel sent the write. The app is right to refuse any other. */
export function isSameOriginWrite(head: RequestHead): boolean {
  const { origin, headers, prefix } = head;
  // In path mode, the origin belongs to every tunnel on the edge.
  const isPathMode = prefix !== routePrefixOf(head);
  if (isReading(head.method) || isPathMode || headerValue(headers, "origin") !== origin)
    return false;
  const isOwnReferer = headerValue(headers, "referer")?.startsWith(`${origin}/`) ?? true;
  return (
    isOwnReferer && (headerValue(headers, "sec-fetch-site") ?? "same-origin") === "same-origin"
  );
}

/** Whether a browser sent the write for a page that is not this tunnel's. */
export function isCrossSiteWrite(head: RequestHead): boolean {
  if (isReading(head.method)) return false;
  if (headerValue(head.headers, "origin") !== undefined) return !isSameOriginWrite(head);
  return headerValue(head.headers, "referer")?.startsWith(`${head.origin}/`) === false;
}

/** Whether the response's body is worth reading for `findRefusal`. */
export function mayBeRefusal(head: RequestHead, { status }: ResponseHead): boolean {
  if (GENERAL_STATUSES.has(status)) return true;
  return (status === 404 || status === 500) && isSameOriginWrite(head);
}

/**
 * Tells whether the app refused a request over its host or origin. `sent` is the text of the request,
 * if all of it is known. An app that only repeats a visitor's words has not refused anything.
 */
export function findRefusal(
  head: RequestHead,
  response: ResponseHead,
  body: string,
  sent: { text: string; isWhole: boolean },
): RefusalEvidence | undefined {
  const isPossible = (kind: Refusal["kind"]): boolean =>
    kind === "host" || (kind === "origin" ? isSameOriginWrite(head) : !!urlSignatureOf(head));
  const known = FRAMEWORK_REFUSALS.find((refusal) => matches(refusal, response, body));
  if (known) {
    const { kind, isAmbiguous = false } = known;
    const start = known.body
      .exec(body)?.[0]
      .replaceAll(/<[^>]*>/g, "")
      .trim()
      .slice(0, 20);
    const isEcho = Boolean(start) && sent.text.includes(start?.toLowerCase() ?? "");
    return isPossible(kind) && !isEcho ? { kind, isAmbiguous, hadNoEffect: true } : undefined;
  }
  if (!sent.isWhole || !GENERAL_STATUSES.has(response.status)) return undefined;

  const message = messageIn(body, sent.text);
  const general = { hadNoEffect: false, isAmbiguous: true };
  const isBlamed = (kind: "origin" | "host"): boolean =>
    isPossible(kind) && blames(message, kind) && !mentions(sent.text, kind);
  if (isBlamed("origin"))
    return { kind: "origin", ...general, isVague: !isAboutHeader(message, head.origin) };
  if (isBlamed("host")) return { kind: "host", ...general };
  if (response.status === 421) return { kind: "host", ...general };
  if (UNEXPLAINED_REFUSAL.test(body)) return { kind: "host", ...general, isUnexplained: true };
  if (isPossible("origin") && isBareFormRefusal(head, response, body))
    return { kind: "origin", ...general, isUnexplained: true };
  const isDenied = response.status === 401 || response.status === 403;
  return isDenied && isPossible("signature") ? { kind: "signature", ...general } : undefined;
}

function matches(
  { statuses, body, header }: Refusal,
  response: ResponseHead,
  text: string,
): boolean {
  if (!statuses.includes(response.status) || !body.test(text)) return false;
  return !header || header[1].test(headerValue(response.headers, header[0]) ?? "");
}

/** This is all that React Router says to a plain form from another origin. */
function isBareFormRefusal(head: RequestHead, response: ResponseHead, body: string): boolean {
  const isForm = /form-(urlencoded|data)/i.test(headerValue(head.headers, "content-type") ?? "");
  const isBare = headerValue(response.headers, "content-type") === "text/plain;charset=UTF-8";
  return isForm && isBare && response.status === 400 && body === "Bad Request";
}
