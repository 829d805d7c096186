import { namesIn } from "../../protocol/formats/zone.ts";
import { CONTROL_NAME, isLabel, isReservedName } from "../../protocol/names.ts";

/** The variables that say where the edge lives. The Worker and its objects read them alike. */
export interface HostEnv {
  /** Tunnels are served at `<name>.<DOMAIN>`, or under `/t/<name>/` if this is not set. */
  DOMAIN?: string;
  /** The names under the domain that belong to other sites, with commas between them. */
  EXCLUDED_NAMES?: string;
  /** The domain that a deploy is moving the edge to. Until then, its hostnames are other sites'. */
  NEXT_DOMAIN?: string;
  /**
   * Only a local edge sets this, to its start time. It has no Cloudflare in front to add TLS or to
   * confirm addresses.
   */
  LOCAL_EDGE?: string;
  /** Makes a local edge believe a stated address and certificate, so that tests can play several visitors. */
  TRUST_CLIENT_ADDRESS?: string;
}

/** How a visitor's URL names a tunnel. */
export interface TunnelDestination {
  to: "tunnel";
  name: string;
  origin: string;
  /** This is `/t/<name>` in path mode, and otherwise empty. */
  prefix: string;
  /** What follows the prefix, with the query. */
  path: string;
}

export type Destination =
  | TunnelDestination
  | { to: "control" }
  | { to: "other site" }
  | { to: "nowhere" };

const LOOPBACK_HOSTS = new Set(["localhost", "127.0.0.1", "[::1]"]);
/** The URL is split and not parsed, so that the app gets the path exactly as the edge received it. */
const URL_PARTS = /^(https?:\/\/([^/@]*?)\.?(?::\d+)?)(\/.*)$/s;

export function domainOf(env: HostEnv): string | undefined {
  return env.DOMAIN?.trim().toLowerCase().replace(/\.$/, "") || undefined;
}

/** Every request asks, so the list is parsed once. */
let excluded = { list: "", names: new Set<string>() };

/** Whether the operator has left this name to another site of the zone. */
export function isExcluded(name: string, env: HostEnv): boolean {
  const list = env.EXCLUDED_NAMES;
  const domain = domainOf(env);
  if (!list || !domain) return false;
  if (list !== excluded.list) excluded = { list, names: new Set(namesIn(list, domain)) };
  return excluded.names.has(name);
}

/** Decides from the URL alone whether a request is for a tunnel, the control host or another site. */
export function destinationOf(url: string, env: HostEnv): Destination {
  const [, origin, anyCaseHost, path] = URL_PARTS.exec(url) ?? [];
  if (!origin || !anyCaseHost || !path) return { to: "nowhere" };
  const host = anyCaseHost.toLowerCase();
  const domain = domainOf(env);

  const isUnderNext = env.NEXT_DOMAIN && host.endsWith(`.${env.NEXT_DOMAIN}`);
  if (isUnderNext && !(domain && isUnder(domain, host))) return { to: "other site" };
  // Paths stay in service once there is a domain, so that adding one breaks no URL.
  if (!domain || host.endsWith(".workers.dev")) return byPath(origin, path);
  if (host === `${CONTROL_NAME}.${domain}` || (env.LOCAL_EDGE && LOOPBACK_HOSTS.has(host))) {
    return { to: "control" };
  }
  const label = labelUnder(domain, host);
  if (label && !isReservedName(label) && !isExcluded(label, env)) {
    return { to: "tunnel", name: label, origin, prefix: "", path };
  }
  if (isUnder(domain, host)) return { to: "other site" };
  return isCustomDomain(domain, host)
    ? { to: "tunnel", name: host, origin, prefix: "", path }
    : { to: "nowhere" };
}

const isUnder = (domain: string, host: string): boolean =>
  host === domain || host.endsWith(`.${domain}`);

function byPath(origin: string, fullPath: string): Destination {
  const [, prefix, segment, rest] = /^(\/t\/([^/?]*))\/?(.*)$/s.exec(fullPath) ?? [];
  if (prefix === undefined || segment === undefined) return { to: "control" };
  const name = segment.toLowerCase();
  return isLabel(name)
    ? { to: "tunnel", name, origin, prefix, path: `/${rest}` }
    : { to: "nowhere" };
}

/** Returns the name in `<name>.<domain>`, if the host has that form. */
export function labelUnder(domain: string, host: string): string | undefined {
  const label = host.slice(0, -domain.length - 1);
  return host.endsWith(`.${domain}`) && isLabel(label) ? label : undefined;
}

/** Whether a hostname is outside the edge's domain, and could be pointed at the edge. */
export function isCustomDomain(domain: string, host: string): boolean {
  const labels = host.split(".");
  const isSpecial = /(^|\.)(invalid|localhost|workers\.dev|\d+)$/.test(host);
  return labels.length > 1 && labels.every(isLabel) && !isSpecial && !isUnder(domain, host);
}

/** Returns the URL that visitors use for a name. `control` is any URL by which the API was reached. */
export function publicUrl(name: string, control: URL, env: HostEnv): string {
  const domain = domainOf(env);
  if (!domain) return `${control.origin}/t/${name}`;
  const host = name.includes(".") ? name : `${name}.${domain}`;
  return `${control.protocol}//${host}${control.port && `:${control.port}`}`;
}

/** Returns the control host's origin, with the scheme and port of a tunnel's URL. */
export function controlOrigin({ protocol, port }: URL, env: HostEnv): string {
  const domain = domainOf(env);
  return `${protocol}//${domain === "localhost" ? domain : `tunnel.${domain}`}${port && `:${port}`}`;
}
