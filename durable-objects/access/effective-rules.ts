import { wantsPublic } from "../../protocol/rule-sources.ts";
import { type HeldRules, InboxOrder, type Limits, type VerifyRule } from "../../protocol/rules.ts";
import { type AccessCondition, conditionsOf, type RuleSets } from "./conditions.ts";
import { type IdentityField, identityFieldsOf } from "./identity.ts";
import { LIMIT_RULES } from "./limit-checks.ts";

/** With the backoff, these attempts take about two minutes. */
const INBOX_ATTEMPTS = 8;

/** All of a tunnel's sets of rules, merged into the one set that the edge enforces. */
export interface EffectiveRules extends Limits {
  /** Set while a rule from a later version keeps everyone out. It is a sentence for the owner. */
  closedBecause?: string;
  /** When the saved lifetime is over. An agent's own lifetime ends that agent alone. */
  lifetimeEndsAt: number | undefined;
  conditions: AccessCondition[];
  identityFields: IdentityField[];
  /** Whether anyone may connect to a TCP, UDP or p2p tunnel. */
  public: boolean;
  capability: string | null;
  /** There is one list for each set that verifies, and a request must satisfy every list. */
  verify: VerifyRule[][];
  history: boolean;
  inbox: string[];
  /** Without these two, the wait and the reply depend on the sender. */
  inboxWaitMs: number | undefined;
  inboxReply: number | undefined;
  inboxAttempts: number;
  inboxOrder: InboxOrder;
  resign: boolean;
}

/** Merges the sets so that all of them hold: where they differ, the stricter one wins. */
export function mergeRules(given: RuleSets): EffectiveRules {
  const { saved, agents } = given;
  const sets = [...saved, ...agents];
  const lowest = (read: (rules: HeldRules) => number | undefined): number | undefined => {
    const values = sets.flatMap((rules) => read(rules) ?? []);
    return values.length > 0 ? Math.min(...values) : undefined;
  };
  const conditions = conditionsOf(given);

  return {
    conditions,
    identityFields: identityFieldsOf(saved, agents),
    ...Object.fromEntries(LIMIT_RULES.map((rule) => [rule, lowest((rules) => rules[rule])])),
    lifetimeEndsAt: lowest((rules) => rules.lifetimeEndsAt),
    // A raw connection cannot be asked for credentials, so a rule that needs them keeps it private.
    public: wantsPublic(saved, agents) && !conditions.some(needsCredentials),
    capability: capabilityOf(saved, agents),
    verify: sets.flatMap(({ verify }) => (verify?.length ? [verify] : [])),
    history: sets.every((rules) => rules.history !== false),
    inbox: sets.flatMap((rules) => rules.inbox ?? []),
    inboxWaitMs: lowest((rules) => rules.inboxWaitMs),
    inboxReply: lowest((rules) => rules.inboxReply),
    inboxAttempts: lowest((rules) => rules.inboxAttempts) ?? INBOX_ATTEMPTS,
    inboxOrder:
      InboxOrder.options.find((order) => sets.some((rules) => rules.inboxOrder === order)) ??
      "strict",
    resign: sets.every((rules) => rules.resign !== false),
  };
}

/** When the sets disagree, the result matches no grant. So no agent can offer another's app. */
function capabilityOf(saved: HeldRules[], agents: HeldRules[]): string | null {
  const stated = saved.flatMap(({ capability }) => capability ?? []);
  const brought = agents.map(({ capability }) => capability ?? stated[0] ?? "");
  return [...new Set([...stated, ...brought])].toSorted().join("+") || null;
}

const needsCredentials = ({ passwordHash, authHash, login }: AccessCondition): boolean =>
  Boolean(passwordHash ?? authHash ?? login);
