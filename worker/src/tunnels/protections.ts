import { readSettings } from "../../../database/settings.ts";
import { isAgentless } from "../../../database/tunnel-kinds.ts";
import type { TunnelRecord } from "../../../database/tunnels.ts";
import { ruleSourcesOf } from "../../../durable-objects/access/policy.ts";
import { presenceObject, tunnelObject } from "../../../durable-objects/env.ts";
import { policyRules } from "../../../durable-objects/policies/build-policy.ts";
import type { TunnelState } from "../../../durable-objects/presence/tunnel-states.ts";
import { within } from "../../../durable-objects/runtime/deadline.ts";
import { toTime } from "../../../protocol/api/fields.ts";
import type { Protections } from "../../../protocol/api/tunnels.ts";
import { accessOf } from "../../../protocol/rule-sources.ts";
import type { Shedding } from "../../../protocol/shedding.ts";
import type { Call } from "../auth/call.ts";
import type { Env } from "../base/env.ts";
import { PRESENCE_TIMEOUT_MS } from "./plans.ts";

/** The most tunnels that one call wakes, to learn the rules and inboxes that an older edge stored. */
const MAX_WOKEN = 50;

type States = Partial<Record<string, TunnelState>>;

const hasHadAgent = (record: TunnelRecord): boolean =>
  !isAgentless(record) && record.lastUsedAt > record.createdAt;

/** Returns a function that says what protects any of the records, and what waits in its inbox. */
export async function loadProtections(
  { env, db }: Call,
  records: TunnelRecord[],
): Promise<(record: TunnelRecord) => Protections> {
  const [settings, states] = await Promise.all([
    readSettings(db),
    within(PRESENCE_TIMEOUT_MS, loadStates(env, records)).catch(() => undefined),
  ]);
  return (record) => {
    const state = states?.[record.id];
    // Without Presence, nothing shows that a new tunnel has no agent yet.
    const hasNoAgent = states ? !hasHadAgent(record) : isAgentless(record);
    const agents = state?.agentRules ?? (hasNoAgent ? [] : undefined);
    const rules = policyRules({ ...record, tunnel: record }, settings);
    // An agent can set the default login aside, so it is listed only when the agents are known.
    const known = agents ? rules : { ...rules, loginByDefault: false };
    const rulesInForce = ruleSourcesOf(known, agents ?? []);
    const { lifetimeEndsAt } = record.rules;
    return {
      rulesInForce,
      access: agents && accessOf(record.protocol, rulesInForce),
      closesAt: lifetimeEndsAt ? toTime(lifetimeEndsAt) : undefined,
      backlog: states && (state?.backlog ?? { waiting: 0, setAside: 0 }),
      shedding: currentShedding(state, settings.history.rowsPerDay),
    };
  };
}

/** A refusal under a smaller budget no longer counts. */
function currentShedding(state: TunnelState | undefined, rowsPerDay: number): Shedding | undefined {
  const shedding = state?.shedding;
  return shedding && shedding.rowsPerDay >= rowsPerDay ? { ...shedding, rowsPerDay } : undefined;
}

async function loadStates(env: Env, records: TunnelRecord[]): Promise<States> {
  const ids = records.filter((record) => !isAgentless(record)).map(({ id }) => id);
  if (ids.length === 0) return {};
  const states: States = await presenceObject(env).tunnelStates(ids);
  const unreported = records.filter(
    (each) => (hasHadAgent(each) || each.rules.inbox?.length) && !states[each.id]?.agentRules,
  );
  if (unreported.length === 0) return states;
  // Each object is asked once in its life, because Presence keeps the answer.
  await Promise.allSettled(
    unreported.slice(0, MAX_WOKEN).map(({ id }) => tunnelObject(env, id).report()),
  );
  return presenceObject(env).tunnelStates(ids);
}
