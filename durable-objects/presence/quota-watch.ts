import { toTime } from "../../protocol/api/fields.ts";
import type { Meter, QuotaUse } from "../../protocol/api/quotas.ts";
import { nextReset } from "../../protocol/quotas.ts";
import { type ObjectsEnv, tunnelObject } from "../env.ts";
import { today } from "../runtime/row-grant.ts";
import { Stored } from "../runtime/stored.ts";
import type { ConnectionLog } from "./connection-log.ts";
import type { Selection } from "./report.ts";
import type { RowBudget } from "./row-budget.ts";
import { NOT_COUNTED } from "./usage-costs.ts";
import { isNearLimit, type TunnelActivity, type UsageLog } from "./usage-log.ts";

/** An estimate reads a row for each tunnel and hour. So it waits for this much use, or for the cron. */
const REQUESTS_BETWEEN_CHECKS = 200;
/** How many tunnels are woken for one warning. */
const MAX_WARNED = 200;

type Listener = Required<Selection>;

/** The fullest meter, twice, because only the tunnel's object knows what each agent may see. */
export interface QuotaWarning {
  day: number;
  /** It names the biggest spenders among all of the owner's tunnels. */
  ofOwner: Meter;
  /** It names no other tunnel. */
  ofTunnel: Meter;
}

interface QuotaWatchParts {
  env: ObjectsEnv;
  kv: SyncKvStorage;
  connections: ConnectionLog;
  usage: UsageLog;
  rowBudget: RowBudget;
}

const fullness = ({ used, limit }: Meter): number => used / limit;

/** Warns the agents, once a day, when the estimate nears one of the Free plan's quotas. */
export class QuotaWatch {
  readonly #parts: QuotaWatchParts;
  readonly #warns: Stored<boolean>;
  readonly #warnedDay: Stored<number>;
  #uncheckedRequests = 0;

  constructor(parts: QuotaWatchParts) {
    this.#parts = parts;
    // A local edge has no quotas.
    this.#warns = new Stored(parts.kv, "warnsOfQuotas", !parts.env.LOCAL_EDGE);
    this.#warnedDay = new Stored(parts.kv, "quotaWarningDay", 0);
  }

  estimate(visible: Selection): QuotaUse {
    return {
      meters: this.#parts.usage.meters(this.#activity(), visible),
      resetsAt: toTime(nextReset(Date.now())),
      notCounted: NOT_COUNTED,
      warns: this.#warns.value,
    };
  }

  setWarning(warns: boolean): void {
    this.#warns.value = warns;
  }

  noteRequests(requests: number): void {
    this.#uncheckedRequests += requests;
    if (this.#uncheckedRequests >= REQUESTS_BETWEEN_CHECKS) this.check();
  }

  check(): void {
    this.#uncheckedRequests = 0;
    if (!this.#warns.value || this.#warnedDay.value === today()) return;
    const activity = this.#activity();
    if (!isNearLimit(activity)) return;
    this.#warnedDay.value = today();
    for (const tunnel of this.#parts.connections.online({}).slice(0, MAX_WARNED))
      this.#warn(tunnel, activity);
  }

  /** An agent that arrives after the day's warning gets it too. */
  noteArrival(tunnel: Listener): void {
    if (this.#warns.value && this.#warnedDay.value === today())
      this.#warn(tunnel, this.#activity());
  }

  #activity(): TunnelActivity[] {
    return this.#parts.usage.activity(this.#parts.rowBudget.grantedToday);
  }

  #warn({ tunnelId, ownerId }: Listener, activity: TunnelActivity[]): void {
    const fullest = (visible: Selection): Meter | undefined =>
      this.#parts.usage
        .meters(activity, visible)
        .toSorted((one, other) => fullness(other) - fullness(one))[0];
    const [ofOwner, ofTunnel] = [fullest({ ownerId }), fullest({ tunnelId, ownerId })];
    if (!ofOwner || !ofTunnel) return;
    tunnelObject(this.#parts.env, tunnelId)
      .warnOfQuota({ day: today(), ofOwner, ofTunnel })
      .catch(() => {});
  }
}
