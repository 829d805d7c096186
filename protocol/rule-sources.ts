import * as z from "zod";
import { audienceOf } from "./access-rules.ts";
import { isUnder, trimPrefix } from "./paths.ts";
import { takesPeers } from "./protocols.ts";
import { type HeldRules, type Rules, ShownRules } from "./rules.ts";
import { readableRules } from "./unknown-rules.ts";

/** One set of rules that is in force on a tunnel, and who set it. A visitor must satisfy all. */
export const RuleSource = z.object({
  /** `record` is the tunnel's saved rules. An agent sees the rules of other agents as `pool`. */
  source: z.enum(["agent", "pool", "record", "team", "edge"]),
  rules: ShownRules,
});
export type RuleSource = z.infer<typeof RuleSource>;

/** Whether a stranger can reach the app: everywhere, on some paths, or nowhere. */
export const Access = z.enum(["open", "partly_open", "protected"]);
export type Access = z.infer<typeof Access>;

/** Removes every secret, and every hash of one. */
export function showRules(rules: Rules & HeldRules): ShownRules {
  const { lifetimeEndsAt: _held, ...stated } = readableRules(rules);
  const { password, passwordHash, auth, authHash, verify, ...open } = stated;
  return {
    ...open,
    verify: verify?.map(({ provider, path, hmac }) => ({ provider, path, ...(hmac && { hmac }) })),
    hasPassword: (password ?? passwordHash) !== undefined,
    hasAuth: (auth ?? authHash) ? true : undefined,
  };
}

/** Rules as the edge holds them or as it shows them. */
type OpenRules = Omit<ShownRules, "hasPassword" | "hasAuth" | "verify">;

export interface Exemptions {
  publicPaths: string[];
  allowPreflight: boolean;
}

/**
 * Returns the exemptions of each app that the default login protects. An agent's rules can replace
 * or skip that login for its own app only. A request can go to any agent, so it must satisfy all.
 */
export function defaultLogins(saved: OpenRules[], agents: OpenRules[]): Exemptions[] {
  const logins = (agents.length > 0 ? agents : [{}]).flatMap((own): Exemptions[] => {
    const sets = [...saved, own];
    if (sets.some((rules) => audienceOf(rules) || rules.requireLogin === false)) return [];
    const publicPaths = sets.flatMap((rules) => rules.publicPaths ?? []);
    return [{ publicPaths, allowPreflight: sets.some((rules) => rules.allowPreflight) }];
  });
  return [...new Map(logins.map((login) => [JSON.stringify(login), login])).values()];
}

/** A saved rule decides. Without one, every agent must ask for a public tunnel. */
export function wantsPublic(saved: OpenRules[], agents: OpenRules[]): boolean {
  const stated = saved.find((rules) => rules.public !== undefined)?.public;
  return stated ?? (agents.length > 0 && agents.every((rules) => rules.public));
}

export interface RuleOrigins {
  agents: ShownRules[];
  record: ShownRules;
  /** The limits that the operator imposes. */
  edge: ShownRules[];
  /** Who requires a login of tunnels that do not say otherwise. */
  loginDefault: "team" | "edge" | undefined;
}

/** Lists every agent, the other sets that have a rule, and the default login where it applies. */
export function listRuleSources({ agents, record, edge, loginDefault }: RuleOrigins): RuleSource[] {
  const defaults = defaultLogins([record], agents).flatMap(
    ({ publicPaths, allowPreflight }): RuleSource[] => {
      const rules = {
        hasPassword: false,
        requireLogin: true,
        publicPaths: publicPaths.length > 0 ? publicPaths : undefined,
        allowPreflight: allowPreflight || undefined,
      };
      return loginDefault ? [{ source: loginDefault, rules }] : [];
    },
  );
  const sources: RuleSource[] = [
    ...agents.map((rules) => ({ source: "agent" as const, rules })),
    { source: "record", rules: record },
    ...defaults,
    ...edge.map((rules) => ({ source: "edge" as const, rules })),
  ];
  return sources.filter(
    ({ source, rules: { hasPassword, ...others } }) =>
      source === "agent" ||
      hasPassword ||
      Object.values(others).some((value) => value !== undefined),
  );
}

/** A range of length 0 has every address of its kind, so a list with one keeps no stranger out. */
export const limitsAddresses = ({ allowCidrs }: OpenRules): boolean =>
  allowCidrs?.every((range) => !range.endsWith("/0")) ?? false;

const needsCredentials = (rules: ShownRules): boolean =>
  Boolean(rules.hasPassword || rules.hasAuth || audienceOf(rules));

/** A list of denied addresses does not count, because a stranger can use another address. */
const stopsStrangers = (rules: ShownRules): boolean =>
  needsCredentials(rules) || limitsAddresses(rules) || Boolean(rules.clientCerts);

/** Whether a rule that the edge does not know makes it refuse everyone. */
export const isClosed = (sources: RuleSource[]): boolean =>
  sources.some(({ rules }) => rules.unknownRules);

/** Returns the path prefixes under which a stranger can reach the app. `/` is the whole app. */
export function openPathsOf(sources: RuleSource[]): string[] {
  if (isClosed(sources)) return [];
  const sets = sources.map(({ rules }) => rules);
  const barriers = sets.filter(stopsStrangers).map(({ publicPaths = [] }) => publicPaths);
  const verified = sets.flatMap(({ verify = [] }) => verify.map(({ path }) => path));
  const candidates = new Set(["/", ...barriers.flat().map((path) => trimPrefix(path) || "/")]);
  const open = [...candidates].filter(
    (path) =>
      barriers.every((prefixes) => prefixes.some((prefix) => isUnder(prefix, path))) &&
      !verified.some((prefix) => isUnder(prefix, path)),
  );
  return open.filter((path) => !open.some((other) => other !== path && isUnder(other, path)));
}

export function accessOf(protocol: string, sources: RuleSource[]): Access {
  if (!takesPeers(protocol)) {
    const open = openPathsOf(sources);
    return open.includes("/") ? "open" : open.length > 0 ? "partly_open" : "protected";
  }
  // The two ends of a p2p tunnel share a secret.
  if (protocol === "p2p" || sources.some(({ rules }) => stopsStrangers(rules))) return "protected";
  return admitsPeersWithoutGrant(sources) ? "open" : "protected";
}

/** Whether a TCP, UDP or p2p tunnel is public. A rule that needs a login keeps it private. */
export function admitsPeersWithoutGrant(sources: RuleSource[]): boolean {
  const from = (...wanted: RuleSource["source"][]): ShownRules[] =>
    sources.flatMap(({ source, rules }) => (wanted.includes(source) ? [rules] : []));
  return (
    !isClosed(sources) &&
    wantsPublic(from("record"), from("agent", "pool")) &&
    !sources.some(({ rules }) => needsCredentials(rules))
  );
}
