import {
  endToEnd,
  type HeaderList,
  headerValue,
  type RequestHead,
  withoutCookieDomain,
} from "../../../protocol/heads.ts";
import { challengesForBrowser } from "./challenges.ts";

/** This leaves out `allow-same-origin`, so that a page gets an origin of its own. */
const SANDBOX = "sandbox allow-scripts allow-forms allow-popups allow-modals allow-downloads";

/** These act on a whole host, which in path mode belongs to the edge and every other tunnel. */
const HOST_WIDE = new Set([
  "alt-svc",
  "clear-site-data",
  "nel",
  "report-to",
  "service-worker-allowed",
  "set-cookie",
  "strict-transport-security",
]);

/** Returns the app's headers that the visitor may get. Throws on any that HTTP does not allow. */
export function visitorHeaders(fromAgent: HeaderList, request: RequestHead): Headers {
  const headers = new Headers();
  const lowered: HeaderList = fromAgent.map(([name, value]) => [name.toLowerCase(), value]);
  for (const [name, value] of endToEnd(lowered)) {
    if (request.prefix && HOST_WIDE.has(name)) continue;
    // The browser would send this app the password of the tunnel whose realm it names.
    if (
      request.prefix &&
      name === "www-authenticate" &&
      /tunnel\s*\/t\//i.test(value.replaceAll("\\", ""))
    )
      continue;
    if (name === "set-cookie" && /^[\s=]*__(Host|Local)-tunnel/i.test(value)) continue;
    headers.append(name, name === "set-cookie" ? keptFromNeighbours(value, request) : value);
  }
  const challenges = headerValue(lowered, "www-authenticate") && headers.get("www-authenticate");
  if (challenges && headerValue(request.headers, "user-agent")?.startsWith("Mozilla/"))
    headers.set("www-authenticate", challengesForBrowser(challenges));
  if (request.prefix) headers.append("content-security-policy", SANDBOX);
  return headers;
}

/** Removes a parent domain from a cookie, because the browser would send it to every other tunnel. */
function keptFromNeighbours(cookie: string, request: RequestHead): string {
  // The other hosts under a custom domain belong to the same owner.
  if (request.name.includes(".")) return cookie;
  const { hostname } = new URL(request.origin);
  return withoutCookieDomain(cookie, (domain) => hostname.endsWith(`.${domain}`));
}
