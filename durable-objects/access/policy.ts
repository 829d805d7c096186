import type { RedirectDestination } from "../../protocol/api/redirects.ts";
import type { StorageLimits } from "../../protocol/api/settings.ts";
import { listRuleSources, type RuleSource, showRules } from "../../protocol/rule-sources.ts";
import type { HeldRules, ShownRules } from "../../protocol/rules.ts";
import { readableRules } from "../../protocol/unknown-rules.ts";

/** A token that may attach an agent. */
export interface Credential {
  hash: string;
  /** The user or team whose plan its agents count against. */
  accountId: string;
  user: string | null;
  expiresAt: number | null;
  /** Whether it may list the owner's other tunnels. A policy from an older version does not say. */
  mayListTunnels?: boolean;
}

/** A share link. Its secret is hashed like a password. */
export interface Share {
  id: string;
  hash: string;
  expiresAt: number;
}

/** All that D1 says about a tunnel, as the Worker pushes it to the tunnel's object. */
export interface Policy {
  /** A push never replaces a later version. */
  version: number;
  id: string;
  name: string;
  ownerId: string;
  protocol: string;
  names: string[];
  /** Why no agent may serve the tunnel, or null if agents may. */
  barred: "disabled" | "suspended" | "quarantined" | null;
  /** For a worker, the user or team whose monthly budget its requests count against. */
  budgetOf?: string;
  /** `tunnel close` raises this, which sends away the agents that claimed the tunnel before. */
  generation: number;
  /** The tunnel's saved rules, then the operator's. The agents' rules are enforced beside them. */
  rules: HeldRules[];
  redirect?: RedirectDestination;
  /** Whether the team or the edge requires a login of tunnels that do not say otherwise. */
  loginByDefault: boolean;
  /** Which of the two requires it. */
  loginDefault?: "team" | "edge";
  /** The ids of the visitors' logins that are still valid. */
  visits: string[];
  /** The ids of the peers' permissions that are still valid. */
  dialers?: string[];
  rawPort?: number | null;
  shares: Share[];
  /** If this is set, an agent needs one of these certificates. */
  agentCerts?: string[];
  storage: StorageLimits;
  credentials: Credential[];
}

/** The part of a policy that says which rules apply. */
export type PolicyRules = Pick<Policy, "rules" | "loginByDefault" | "loginDefault">;

/** Lists the rules in force, without their secrets, for the tunnel's owner to see. */
export function ruleSourcesOf(policy: PolicyRules, agents: ShownRules[]): RuleSource[] {
  const [record = {}, ...imposed] = policy.rules;
  return listRuleSources({
    agents: agents.map(readableRules),
    record: showRules(record),
    // History is on unless a set turns it off, so `true` is not worth showing.
    edge: imposed.map((rules) => ({
      ...showRules({ ...rules, history: rules.history ? undefined : rules.history }),
      // A setting that the edge does not know closes no tunnel.
      unknownRules: undefined,
    })),
    loginDefault: policy.loginByDefault ? (policy.loginDefault ?? "edge") : undefined,
  });
}
