import { hashPassword } from "../../../durable-objects/gate/password.ts";
import type { HeldRules, RuleChanges } from "../../../protocol/rules.ts";

/** A change of rules as D1 takes it: a JSON merge patch, with a hash in place of the password. */
export async function rulesPatch(
  tunnelId: string,
  { password, ...limits }: RuleChanges = {},
): Promise<Record<string, unknown>> {
  return { ...limits, passwordHash: password && (await hashPassword(tunnelId, password)) };
}

/** For a tunnel that has none yet. */
export async function firstRules(
  tunnelId: string,
  changes: RuleChanges | undefined,
): Promise<HeldRules> {
  const entries = Object.entries(await rulesPatch(tunnelId, changes));
  return Object.fromEntries(entries.filter(([, value]) => value !== null && value !== undefined));
}
