import type { HeldRules } from "../../protocol/rules.ts";
import type { ClientRule } from "./client-checks.ts";
import type { AccessCondition, LoginRule } from "./conditions.ts";
import type { EffectiveRules } from "./effective-rules.ts";
import type { IdentityRule } from "./identity.ts";
import type { LimitRule } from "./limit-checks.ts";

/** These two types come from the tables of checks that every request runs through. */
type CheckedByTable = LimitRule | ClientRule;

/** `AccessCheck` reads these from each condition. */
type CheckedByName = keyof Pick<
  AccessCondition,
  "passwordHash" | "authHash" | "publicPaths" | "allowPreflight"
>;

/** Each line names the code that reads those rules, after `mergeRules` has merged them. */
type ReadByName =
  | keyof Pick<EffectiveRules, "verify" | "history"> // RequestRouter
  | keyof Pick<HeldRules, "lifetimeMs" | "lifetimeEndsAt"> // Agents
  | keyof Pick<EffectiveRules, "inbox" | "inboxWaitMs" | "inboxReply"> // WebhookIntake
  | keyof Pick<EffectiveRules, "inboxAttempts" | "inboxOrder" | "resign"> // InboxDelivery
  | keyof Pick<EffectiveRules, "public" | "capability">; // refusalOfPeer

type EnforcedRule = CheckedByTable | CheckedByName | LoginRule | IdentityRule | ReadByName;
type MustBeEnforced<Rule extends EnforcedRule> = Rule;

/**
 * This fails to compile when users can set a rule that nothing enforces. Add a check for the new rule
 * to limit-checks.ts or client-checks.ts. If it fits neither, write its code and then list it above.
 */
export type EveryRule = MustBeEnforced<keyof HeldRules>;
