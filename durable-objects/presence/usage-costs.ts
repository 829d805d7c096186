import type { Quota } from "../../protocol/quotas.ts";
import type { Tally } from "../runtime/usage-tally.ts";

/** The Free plan's daily limits, for the meters that the edge can estimate. */
export const DAILY_LIMITS = {
  workerRequests: 100_000,
  objectRequests: 100_000,
  objectDuration: 13_000,
  objectRowsWritten: 100_000,
  objectRowsRead: 5_000_000,
  databaseRowsWritten: 100_000,
  databaseRowsRead: 5_000_000,
} satisfies Partial<Record<Quota, number>>;
export type MeterId = keyof typeof DAILY_LIMITS;

export const NOT_COUNTED =
  "Not counted: storage, the cron, assets, unknown hostnames, " +
  "light use of the API, sites and offline tunnels, and the account's other Workers.";

/** What one tunnel or site did today. */
export interface Activity extends Tally {
  /** Those of the requests that are taken to have come alone, and so to have woken the object. */
  loneRequests: number;
  /** The same, for the requests that were stored in the inbox. */
  loneInboxRequests: number;
  historyRows: number;
}

/** With more requests than this in an hour, some find the object awake, which then counts its calls. */
export const LONE_REQUESTS_PER_HOUR = 360;
/** A request's row is written once, and deleted once. */
export const HISTORY_ROWS_PER_REQUEST = 2;

const GB_PER_OBJECT = 0.128;

/**
 * What each kind of activity costs, by the benchmark's meter. A lone request, a request in the inbox
 * and a call that writes each cost their line in addition to the plain one. The fractions are
 * reports to Presence, and a lone request's message. The API's figures are those of typical calls.
 */
const COSTS: [keyof Activity, Partial<Record<MeterId, number>>][] = [
  ["requests", { workerRequests: 1, objectRequests: 1.03, objectRowsWritten: 0.05 }],
  [
    "loneRequests",
    {
      objectRequests: 1.07,
      objectDuration: 0.25 * GB_PER_OBJECT,
      objectRowsWritten: 0.02,
      objectRowsRead: 13,
      databaseRowsRead: 1,
    },
  ],
  ["messages", { objectRequests: 1 / 20 }],
  ["journalCalls", { objectRequests: 1, objectDuration: 0.15 * GB_PER_OBJECT }],
  ["awakeSeconds", { objectDuration: GB_PER_OBJECT }],
  ["historyRows", { objectRowsWritten: 1, objectRowsRead: 5.5 }],
  ["inboxRequests", { objectRowsWritten: 7, objectRowsRead: 16 }],
  ["loneInboxRequests", { objectRequests: 3 }],
  [
    "apiCalls",
    {
      workerRequests: 1,
      objectRequests: 2.4,
      objectDuration: 0.1 * GB_PER_OBJECT,
      objectRowsRead: 7,
      databaseRowsRead: 5,
    },
  ],
  [
    "apiWrites",
    { objectRequests: 3, objectRowsWritten: 4, databaseRowsRead: 40, databaseRowsWritten: 12 },
  ],
];

export function costOf(activity: Activity, meter: MeterId): number {
  return COSTS.reduce((sum, [kind, costs]) => sum + activity[kind] * (costs[meter] ?? 0), 0);
}
