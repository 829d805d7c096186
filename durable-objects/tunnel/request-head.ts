import {
  contentLength,
  endToEnd,
  type HeaderList,
  headerValue,
  type RequestHead,
} from "../../protocol/heads.ts";
import type { Visit } from "../hosts.ts";

/** Cookies of the edge's own pages, which share their host with tunnels in path mode. */
const EDGE_COOKIE = /^\s*__Host-tunnel/i;

export function describeRequest(request: Request, visit: Visit, address: string): RequestHead {
  const { name, origin, prefix, path } = visit;
  const { method } = request;
  const received: HeaderList = [...request.headers];
  let headers = endToEnd(received).filter(([header]) => header !== "host");
  headers = withOriginalEncodings(headers, request.cf?.clientAcceptEncoding);
  if (prefix) headers = headers.flatMap(withoutEdgeCookies);

  const isWebSocket =
    method === "GET" && headerValue(received, "upgrade")?.toLowerCase() === "websocket";
  const hasBody = !isWebSocket && request.body !== null && contentLength(headers) !== 0;
  return {
    kind: isWebSocket ? "websocket" : "http",
    method,
    origin,
    name,
    prefix,
    path,
    headers,
    hasBody,
    address,
  };
}

/** A gateway names itself in `Via` (RFC 9110, 7.6.3), which is also how loops are found. */
export function addVia(head: RequestHead, tunnelId: string): void {
  const via = head.headers.find(([name]) => name === "via");
  if (via) via[1] += `, 1.1 ${tunnelId}`;
  else head.headers.push(["via", `1.1 ${tunnelId}`]);
}

/** Cloudflare overwrites `Accept-Encoding`, and keeps the visitor's own in `cf`. */
function withOriginalEncodings(headers: HeaderList, original: unknown): HeaderList {
  if (typeof original !== "string") return headers;
  const others = headers.filter(([name]) => name !== "accept-encoding");
  return original ? [...others, ["accept-encoding", original]] : others;
}

function withoutEdgeCookies([name, value]: [string, string]): HeaderList {
  if (name !== "cookie") return [[name, value]];
  // The runtime joins repeated `Cookie` lines with commas.
  const kept = value.split(/;|,(?=\s*__Host-)/i).filter((cookie) => !EDGE_COOKIE.test(cookie));
  return kept.length > 0 ? [[name, kept.join(";").trim()]] : [];
}
