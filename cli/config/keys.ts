import { closest, distance } from "fastest-levenshtein";
import { OPTIONS } from "../../protocol/options/options.ts";

/** `host_header`, `host-header` and `hostHeader` are one key. */
export const normalKey = (key: string): string =>
  key
    .replaceAll(/([a-z])([A-Z])/g, "$1_$2")
    .replaceAll("-", "_")
    .toLowerCase();

/** Every option of a tunnel, by its key. */
export const OPTION_KEYS = new Map(OPTIONS.map((option) => [normalKey(option.name), option]));

/** The keys that are no option of a tunnel, with what they mean. */
export const OWN_KEYS = {
  name: "what to call it here (default: :<port>)",
  port: "the local port",
  target: "a port, host:port, URL or ./folder, in place of port",
  context: "personal or team:<slug>",
};

/** `tunnel import` writes this key where a tunnel had an access rule that it could not convert. */
export const LOST_RULES_KEY = "lost_rules";

export const KEY_ALIASES: Record<string, string> = {
  local_port: "port",
  protocol: "proto",
  request_headers: "request_header",
  response_headers: "response_header",
  routes: "route",
  subdomains: "subdomain",
};

/** Returns the key that a typed one stands for, whatever its spelling or alias. */
export function canonicalKey(typed: string): string {
  const key = normalKey(typed);
  return Object.hasOwn(KEY_ALIASES, key) ? (KEY_ALIASES[key] ?? key) : key;
}

export const TOP_LEVEL_KEYS = {
  tunnels: "a list of tunnels, or a map of them by name",
  server: "the edge to use",
  token: "the credential for it; take it from a variable, such as ${MY_TOKEN}",
  profile: "a saved edge",
  context: "personal or team:<slug>",
  version: "the version of this format",
};

export function unknownKey(key: string, known: string[]): string {
  const nearest = closest(normalKey(key), known);
  const isNear = distance(normalKey(key), nearest) <= Math.max(2, nearest.length / 2);
  return `unknown key "${key.slice(0, 40)}"${isNear ? `; did you mean "${nearest}"?` : ""}`;
}
