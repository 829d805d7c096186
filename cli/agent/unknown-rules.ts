import type { RulesNotice } from "../../protocol/notices.ts";
import { flagOf } from "../../protocol/options/option.ts";
import { RULES } from "../../protocol/options/options.ts";
import type { Rules } from "../../protocol/rules.ts";
import { Failure } from "../base/failure.ts";

// An edge of version 0.2.0 drops these rules from a hello, without a word. Add each new rule.

/** Without one of these, the agent warns. */
const DELIVERY_RULES: string[] = ["inboxOrder", "inboxReply"];
/** Without one of these, the agent does not serve. */
const PROTECTING_RULES: string[] = ["lifetimeMs", "maxConnections", "maxResponseBytes"];
const NEWER_RULES = [...DELIVERY_RULES, ...PROTECTING_RULES];

export const withoutNewerRules = (rules: Rules): Rules =>
  Object.fromEntries(Object.entries(rules).filter(([key]) => !NEWER_RULES.includes(key)));

/** Returns the flags of the agent's rules that the edge does not list as in force. An old edge lists none. */
function droppedFlags(keys: string[], own: Rules, notice: RulesNotice | undefined): string[] {
  const inForce = notice?.sources.find(({ source }) => source === "agent")?.rules ?? {};
  return RULES.filter(
    ({ key }) => keys.includes(key) && own[key] !== undefined && !(key in inForce),
  ).map(({ name }) => `--${flagOf(name)}`);
}

export function unenforcedRulesFailure(
  own: Rules,
  notice: RulesNotice | undefined,
): Failure | undefined {
  const flags = droppedFlags(PROTECTING_RULES, own, notice);
  if (flags.length === 0) return undefined;
  return new Failure(
    "unsupported_by_edge",
    `This edge is too old for ${flags.join(" and ")}.`,
    "Update the edge with: tunnel deploy",
  );
}

export function unknownRuleWarnings(own: Rules, notice: RulesNotice | undefined): string[] {
  return droppedFlags(DELIVERY_RULES, own, notice).map(
    (flag) =>
      `${flag} has no effect, because the edge is older than this command. Its operator can update it with: tunnel deploy`,
  );
}
