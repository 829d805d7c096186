import { parse, serialize } from "hono/utils/cookie";

/** Browsers let no other host set a cookie with this prefix, not even a neighbour under the domain. */
const PREFIX = "__Host-tunnel-";

/**
 * Safari drops a `Secure` cookie that comes over plain HTTP, even from localhost. So a local edge
 * also sets a copy without that flag. A deployed edge answers only HTTPS, and has no such copies.
 */
const LOCAL_PREFIX = "__Local-tunnel-";
const LOCAL_URL = /^http:\/\/(([\w-]+\.)*localhost|127\.0\.0\.1|\[::1\])(:\d+)?\//;

export type CookieName = "session" | "refresh" | "flow" | "browser" | "pass" | "state";

export function readCookie({ headers, url }: Request, name: CookieName): string | undefined {
  const read = (key: string): string | undefined => parse(headers.get("cookie") ?? "", key)[key];
  return read(PREFIX + name) ?? (LOCAL_URL.test(url) ? read(LOCAL_PREFIX + name) : undefined);
}

/** Adds the copies for Safari to `Set-Cookie` values, if the URL is a local edge's. */
export function withLocalCopies(url: string, cookies: string[]): string[] {
  if (!LOCAL_URL.test(url)) return cookies;
  const copies = cookies.map((each) => each.replace(PREFIX, LOCAL_PREFIX).replace("; Secure", ""));
  return [...cookies, ...copies];
}

/** Returns a `Set-Cookie` value. With no lifetime, it removes the cookie. */
export function cookie(name: CookieName, value: string, lifetimeMs: number): string {
  const maxAge = Math.max(0, Math.ceil(lifetimeMs / 1000));
  return serialize(PREFIX + name, value, {
    path: "/",
    secure: true,
    httpOnly: true,
    sameSite: "Lax",
    maxAge,
  });
}
