import {
  contentLength,
  DELIVERY_HEADER,
  endToEnd,
  type HeaderList,
  headerValue,
  type RequestHead,
  withHeaders,
} from "../../protocol/heads.ts";
import type { TunnelDestination } from "./hosts.ts";

/** Matches the edge's own cookies, which an app must never see. */
const EDGE_COOKIE = /^\s*__(Host|Local)-tunnel/i;

export function describeRequest(
  request: Request,
  destination: TunnelDestination,
  address: string,
): RequestHead {
  const { name, origin, prefix, path } = destination;
  const { method } = request;
  const received: HeaderList = [...request.headers];
  let headers = endToEnd(received).filter(
    ([header]) => header !== "host" && header !== DELIVERY_HEADER,
  );
  headers = withOriginalEncodings(headers, request.cf?.clientAcceptEncoding);
  if (/__(Host|Local)-tunnel/i.test(headerValue(headers, "cookie") ?? ""))
    headers = headers.flatMap(withoutEdgeCookies);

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
export function withVia(head: RequestHead, tunnelId: string): RequestHead {
  const earlier = headerValue(head.headers, "via");
  const via = `${earlier ? `${earlier}, ` : ""}1.1 ${tunnelId}`;
  return {
    ...head,
    headers: earlier ? withHeaders(head.headers, [["via", via]]) : [...head.headers, ["via", via]],
  };
}

export function sizeOfHead(head: { path?: string; headers: HeaderList } | undefined): number {
  return (
    head?.headers.reduce(
      (sum, [name, value]) => sum + name.length + value.length,
      head.path?.length ?? 0,
    ) ?? 0
  );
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
  const kept = value
    .split(/;|,(?=\s*__(?:Host|Local)-)/i)
    .filter((cookie) => !EDGE_COOKIE.test(cookie));
  return kept.length > 0 ? [[name, kept.join(";").trim()]] : [];
}
