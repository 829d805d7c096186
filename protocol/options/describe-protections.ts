import type { Backlog } from "../api/history.ts";
import type { ListedTunnel, Protections, Tunnel } from "../api/tunnels.ts";
import {
  admitsPeersWithoutGrant,
  isClosed,
  openPathsOf,
  type RuleSource,
} from "../rule-sources.ts";
import { protectionsOf } from "./describe-rules.ts";
import {
  ACCESS_WORDS,
  describeSources,
  SOURCE_WORDS,
  type SourcedLine,
} from "./describe-sources.ts";
import { describeUnknownRules } from "./describe-unknown-rules.ts";
import { RULE_OPTIONS } from "./rule-options.ts";

// The words that the CLI and the dashboard use for what protects a tunnel.

/** What an agent or the API knows of a tunnel. Only the API knows its state. */
export type Protected = Protections & Partial<Pick<ListedTunnel, "state" | "protocol">>;

const SHORT_SOURCE_WORDS: Record<RuleSource["source"], string> = {
  agent: "agent",
  pool: "pool",
  record: "saved",
  team: "team",
  edge: "edge",
};

export const LAST_AGENT_NOTE =
  "No agent is connected. The last one's rules hold until the next one attaches.";

const isAgentAway = ({ state }: Protected): boolean => state === "offline" || state === "disabled";

/** Says who can reach the app. */
export function describeAccess({ access, rulesInForce }: Protections): string {
  if (!rulesInForce) return "unknown: this edge is too old to say which rules an agent brought";
  if (isClosed(rulesInForce)) return `closed. ${describeUnknownRules(rulesInForce)}`;
  if (!access) return "unknown: the edge cannot tell now which rules the agent brought";
  if (access !== "partly_open") return ACCESS_WORDS[access];
  return `${ACCESS_WORDS[access]}: anyone can reach ${openPathsOf(rulesInForce).join(", ")}`;
}

export interface RuleInForce {
  label: string;
  text: string;
  origin: string;
}

export function describeRulesInForce(tunnel: Protected): RuleInForce[] {
  const sources = tunnel.rulesInForce ?? [];
  const { label: publicLabel, words } = RULE_OPTIONS.public;
  const isOverridden = ({ label, text }: SourcedLine): boolean =>
    label === publicLabel && text === words.on && !admitsPeersWithoutGrant(sources);
  const lines = describeSources(sources).map((line) => ({
    label: line.label,
    text: isOverridden(line) ? `${words.off}; another rule overrides "public"` : line.text,
    origin:
      line.source === "agent" && isAgentAway(tunnel)
        ? "from the last agent"
        : SOURCE_WORDS[line.source],
  }));
  if (!tunnel.closesAt) return lines;
  return [...lines, { label: "Closing time", text: tunnel.closesAt, origin: SOURCE_WORDS.record }];
}

export const formatRule = ({ label, text, origin }: RuleInForce): string =>
  `${label}: ${text} (${origin})`;

export const hasLastAgentRules = (tunnel: Protected): boolean =>
  isAgentAway(tunnel) &&
  describeSources(tunnel.rulesInForce ?? []).some(({ source }) => source === "agent");

/** Names what keeps strangers out, as in `password (agent), login (team)`. */
export function describeGuards(tunnel: Protected): string {
  const { access, rulesInForce = [], protocol } = tunnel;
  if (!access || access === "open") return "";
  if (isClosed(rulesInForce)) return "closed by an unknown rule";
  const guards = rulesInForce.flatMap(({ source, rules }) => {
    const origin =
      source === "agent" && isAgentAway(tunnel) ? "last agent" : SHORT_SOURCE_WORDS[source];
    // A stranger who is denied can use another address.
    const kinds = protectionsOf({ ...rules, denyCidrs: undefined });
    return kinds.length > 0 ? [`${kinds.join(" + ")} (${origin})`] : [];
  });
  if (protocol === "p2p") guards.unshift("secret");
  // Only a private TCP or UDP tunnel is protected without a rule.
  return [...new Set(guards)].join(", ") || "private";
}

/** Fits who can reach the app, and why, into one cell of a list. */
export function summariseAccess(tunnel: Protected): string {
  const { access } = tunnel;
  if (!access) return "unknown";
  if (access === "open") return ACCESS_WORDS.open;
  const guards = describeGuards(tunnel);
  return access === "protected" ? guards : `${ACCESS_WORDS[access]}: ${guards}`;
}

/** Says who may connect to a TCP, UDP or p2p tunnel. */
export function describePeers(tunnel: Tunnel & Protections): string {
  const { on: anyone, off: owners } = RULE_OPTIONS.public.words;
  // An older edge says only whether the tunnel is public.
  if (!tunnel.rulesInForce) return tunnel.public ? anyone : owners;
  if (!tunnel.access) return "unknown";
  if (tunnel.access === "open") return anyone;
  return tunnel.public ? `those who pass its checks: ${describeGuards(tunnel)}` : owners;
}

/** Returns an empty text for an empty inbox. */
export function describeBacklog(backlog: Backlog | undefined): string {
  if (!backlog) return "unknown";
  const { waiting, setAside } = backlog;
  return [waiting > 0 && `${waiting} waiting`, setAside > 0 && `${setAside} set aside`]
    .filter(Boolean)
    .join(", ");
}
