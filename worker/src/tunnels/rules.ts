import { hashAuth, hashPassword } from "../../../durable-objects/access/password.ts";
import { domainOf } from "../../../durable-objects/http/hosts.ts";
import { audienceOf } from "../../../protocol/access-rules.ts";
import { ApiError } from "../../../protocol/api/errors.ts";
import type { HeldRules, RuleChanges } from "../../../protocol/rules.ts";
import type { Env } from "../base/env.ts";
import { requireKnownCapability } from "./ports-and-protocol.ts";

/** A feature that sets a cookie needs a separate host for each tunnel. */
export function requireDomain(env: Env, feature: string): void {
  if (domainOf(env)) return;
  throw new ApiError(
    "conflict",
    `${feature} needs a domain, and this edge has none. Add one with: tunnel deploy --domain`,
  );
}

/** Turns a change of rules into a JSON merge patch for D1, with hashes in place of passwords. */
export async function rulesPatch(
  env: Env,
  tunnelId: string,
  { password, auth, ...open }: RuleChanges = {},
): Promise<Record<string, unknown>> {
  await requireKnownCapability(env, open.capability);
  if (audienceOf(open)) requireDomain(env, "Requiring a login");
  return {
    ...open,
    lifetimeEndsAt: open.lifetimeMs && Date.now() + open.lifetimeMs,
    passwordHash: password && (await hashPassword(tunnelId, password)),
    authHash: auth && (await hashAuth(tunnelId, auth)),
  };
}

/** Returns the rules to store for a new tunnel. */
export async function firstRules(
  env: Env,
  tunnelId: string,
  changes: RuleChanges | undefined,
): Promise<HeldRules> {
  const entries = Object.entries(await rulesPatch(env, tunnelId, changes));
  return Object.fromEntries(entries.filter(([, value]) => value !== null && value !== undefined));
}
