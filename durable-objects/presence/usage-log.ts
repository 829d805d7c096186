import { type Meter, WARNING_LEVEL } from "../../protocol/api/quotas.ts";
import { DAY_MS } from "../../protocol/limits.ts";
import { QUOTA_NAMES } from "../../protocol/quotas.ts";
import { today } from "../runtime/row-grant.ts";
import { emptyTally, type Tally } from "../runtime/usage-tally.ts";
import type { Selection } from "./report.ts";
import {
  type Activity,
  costOf,
  DAILY_LIMITS,
  HISTORY_ROWS_PER_REQUEST,
  LONE_REQUESTS_PER_HOUR,
  type MeterId,
} from "./usage-costs.ts";

const MAX_SPENDERS = 3;
const METER_IDS = Object.keys(DAILY_LIMITS).filter((id): id is MeterId => id in DAILY_LIMITS);

type Owned = { tunnelId: string; ownerId: string };
export type Spender = Owned & { name: string };
export type TunnelActivity = Owned & Activity & { name: string | null };

/** The API's calls count in the totals, and belong to no tunnel. */
export const THE_API: Spender = { tunnelId: "", ownerId: "", name: "" };

/** Both parts find the rows of today by their key, so earlier days are not read. */
const ACTIVITY_QUERY = `
  SELECT tunnelId, ownerId, max(name) AS name, sum(requests) AS requests, sum(lone) AS loneRequests,
    sum(messages) AS messages, sum(journalCalls) AS journalCalls, sum(awakeSeconds) AS awakeSeconds,
    sum(inboxRequests) AS inboxRequests, sum(loneInbox) AS loneInboxRequests,
    sum(apiCalls) AS apiCalls, sum(apiWrites) AS apiWrites
  FROM (
    SELECT tunnelId, ownerId, name, requests, 0 AS lone, messages, journalCalls, awakeSeconds,
      inboxRequests, 0 AS loneInbox, apiCalls, apiWrites
    FROM tallies WHERE day = ?1
    UNION ALL
    SELECT tunnelId, ownerId, NULL, requests, min(requests, ${LONE_REQUESTS_PER_HOUR}), 0, 0, 0,
      inboxRequests, min(inboxRequests, ${LONE_REQUESTS_PER_HOUR}), 0, 0
    FROM hours WHERE ownerId IN (SELECT ownerId FROM totals) AND hour >= ?1 * ${DAY_MS}
  ) GROUP BY tunnelId, ownerId`;

const totalOf = (activity: Activity[], meter: MeterId): number =>
  Math.round(activity.reduce((sum, tunnel) => sum + costOf(tunnel, meter), 0));

export const isNearLimit = (activity: Activity[]): boolean =>
  METER_IDS.some((id) => totalOf(activity, id) >= WARNING_LEVEL * DAILY_LIMITS[id]);

/** Estimates today's use of the Free plan, from the hourly traffic and the objects' tallies. */
export class UsageLog {
  readonly #sql: SqlStorage;

  constructor(sql: SqlStorage) {
    this.#sql = sql;
  }

  /** An older object sends fewer counters. */
  record({ tunnelId, ownerId, name }: Spender, counted: Partial<Tally>): void {
    const tally = { ...emptyTally(), ...counted };
    this.#sql.exec(
      `INSERT INTO tallies (day, tunnelId, ownerId, name, requests, messages, journalCalls, awakeSeconds,
         inboxRequests, apiCalls, apiWrites)
       VALUES (?1, ?2, ?3, ?4, ?5, ?6, ?7, ?8, ?9, ?10, ?11)
       ON CONFLICT DO UPDATE SET name = ?4, requests = requests + ?5, messages = messages + ?6,
         journalCalls = journalCalls + ?7, awakeSeconds = awakeSeconds + ?8,
         inboxRequests = inboxRequests + ?9, apiCalls = apiCalls + ?10, apiWrites = apiWrites + ?11`,
      today(),
      tunnelId,
      ownerId,
      name,
      tally.requests,
      tally.messages,
      tally.journalCalls,
      tally.awakeSeconds,
      tally.inboxRequests,
      tally.apiCalls,
      tally.apiWrites,
    );
  }

  /** The history writes no more than the `grantedRows` that it took from its daily budget. */
  activity(grantedRows: number): TunnelActivity[] {
    const rows = this.#sql
      .exec<Omit<TunnelActivity, "historyRows">>(ACTIVITY_QUERY, today())
      .toArray();
    // The inbox writes its own rows.
    const recorded = (row: (typeof rows)[number]): number =>
      Math.max(0, row.requests - row.inboxRequests);
    const requests = rows.reduce((sum, row) => sum + recorded(row), 0);
    const rowsPerRequest = Math.min(HISTORY_ROWS_PER_REQUEST, grantedRows / (requests || 1));
    return rows.map((row) => ({ ...row, historyRows: recorded(row) * rowsPerRequest }));
  }

  /** The totals are the whole edge's, and only tunnels in `visible` are named. */
  meters(activity: TunnelActivity[], visible: Selection): Meter[] {
    const { ownerId, tunnelId } = visible;
    const own = activity
      .filter((tunnel) => tunnel.tunnelId !== THE_API.tunnelId)
      .filter((tunnel) => ownerId === undefined || tunnel.ownerId === ownerId)
      .filter((tunnel) => tunnelId === undefined || tunnel.tunnelId === tunnelId);
    return METER_IDS.map((id) => ({
      id,
      name: id === "objectDuration" ? `${QUOTA_NAMES[id]} (GB-s)` : QUOTA_NAMES[id],
      used: totalOf(activity, id),
      limit: DAILY_LIMITS[id],
      tunnels: this.#biggestSpenders(own, id),
    }));
  }

  prune(): void {
    this.#sql.exec("DELETE FROM tallies WHERE day < ?", today());
  }

  #biggestSpenders(activity: TunnelActivity[], meter: MeterId): Meter["tunnels"] {
    return activity
      .map((tunnel) => ({ tunnel, used: Math.round(costOf(tunnel, meter)) }))
      .filter(({ used }) => used > 0)
      .toSorted((one, other) => other.used - one.used)
      .slice(0, MAX_SPENDERS)
      .map(({ tunnel, used }) => {
        tunnel.name ??= this.#lastNameOf(tunnel);
        return { id: tunnel.tunnelId, name: tunnel.name, used };
      });
  }

  #lastNameOf({ tunnelId, ownerId }: Owned): string {
    const query =
      "SELECT name FROM connections WHERE tunnelId = ? AND +ownerId = ? ORDER BY +id DESC LIMIT 1";
    const [row] = this.#sql.exec<{ name: string }>(query, tunnelId, ownerId).toArray();
    return row?.name ?? tunnelId;
  }
}
