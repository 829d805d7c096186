import { isLabel } from "../../protocol/names.ts";
import type { Env } from "./env.ts";

export type Destination =
  | { to: "control" }
  | { to: "tunnel"; name: string; prefix: string }
  | { to: "nowhere" };

const LOOPBACK_HOSTS = new Set(["localhost", "127.0.0.1", "[::1]"]);

export function domainOf(env: Env): string | undefined {
  return env.DOMAIN?.trim().toLowerCase().replace(/\.$/, "") || undefined;
}

/** Who a request is for, by its URL alone. */
export function destinationOf(url: URL, env: Env): Destination {
  const domain = domainOf(env);
  const host = url.hostname.replace(/\.$/, "");
  // Paths stay in service once there is a domain, so that adding one breaks no URL.
  if (!domain || host.endsWith(".workers.dev")) return byPath(url.pathname);
  if (host === `tunnel.${domain}` || (env.LOCAL_EDGE && LOOPBACK_HOSTS.has(host))) {
    return { to: "control" };
  }
  const name = labelUnder(domain, host);
  return name ? { to: "tunnel", name, prefix: "" } : { to: "nowhere" };
}

function byPath(pathname: string): Destination {
  const [prefix, segment] = /^\/t\/([^/]*)/.exec(pathname) ?? [];
  if (prefix === undefined || segment === undefined) return { to: "control" };
  const name = segment.toLowerCase();
  return isLabel(name) ? { to: "tunnel", name, prefix } : { to: "nowhere" };
}

/** The name in `<name>.<domain>`, if the host has that form. */
export function labelUnder(domain: string, host: string): string | undefined {
  const label = host.slice(0, -domain.length - 1);
  return host.endsWith(`.${domain}`) && isLabel(label) ? label : undefined;
}

/** Where visitors find a name. `control` is any URL by which the API was reached. */
export function publicUrl(name: string, control: URL, env: Env): string {
  const domain = domainOf(env);
  if (!domain) return `${control.origin}/t/${name}`;
  return `${control.protocol}//${name}.${domain}${control.port && `:${control.port}`}`;
}
