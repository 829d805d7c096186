import { DAY_MS, HOUR_MS, MINUTE_MS } from "./limits.ts";

/** The quotas of Cloudflare's Free plan that an edge can use up, with their names in messages. */
export const QUOTA_NAMES = {
  workerRequests: "Worker requests",
  objectRequests: "Durable Object requests",
  objectDuration: "Durable Object duration",
  objectRowsWritten: "Durable Object rows written",
  objectRowsRead: "Durable Object rows read",
  objectStorage: "Durable Object storage",
  databaseRowsWritten: "D1 rows written",
  databaseRowsRead: "D1 rows read",
  databaseStorage: "D1 storage",
  /** Cloudflare may add a quota, or change its wording. */
  other: "one of its services",
} as const;
export type Quota = keyof typeof QUOTA_NAMES;

/** Daily quotas start again at 00:00 UTC. */
export const nextReset = (now: number): number => now - (now % DAY_MS) + DAY_MS;

/** Names the spent quota in an error response, for visitors and for the API. */
export const QUOTA_HEADER = "tunnel-quota";

/** How Cloudflare's errors word each quota. The first match counts. */
const WORDINGS: [Quota, RegExp][] = [
  ["objectRequests", /volume of requests in Durable Objects free tier/i],
  ["objectDuration", /duration in Durable Objects free tier/i],
  ["objectRowsWritten", /rows written in Durable Objects free tier/i],
  ["objectRowsRead", /rows read in Durable Objects free tier/i],
  ["objectStorage", /bytes stored in Durable Objects free tier/i],
  ["databaseRowsWritten", /D1's free tier daily row write limit/i],
  ["databaseRowsRead", /D1's free tier daily row read limit/i],
  ["databaseStorage", /Exceeded maximum DB size|D1's maximum account storage limit/i],
  ["other", /exceeded .{0,80}free tier/i],
];

/** Reads the innermost cause, because the errors around it quote queries, with users' text. */
export function spentQuotaIn(error: unknown): Quota | undefined {
  if (!(error instanceof Error)) return undefined;
  if (error.cause instanceof Error) return spentQuotaIn(error.cause);
  return WORDINGS.find(([, wording]) => wording.test(error.message))?.[0];
}

/** Cloudflare answers for the Worker with this error, as text or as a page, when its requests are spent. */
export const isWorkerLimitPage = (status: number, body: string): boolean =>
  status >= 400 && /\b1027\b/.test(body);

const isQuota = (id: string): id is Quota => Object.hasOwn(QUOTA_NAMES, id);

/** A later edge may name a quota that this version does not know. */
export const quotaNamed = (id: string): Quota => (isQuota(id) ? id : "other");

export const isStorage = (quota: Quota): boolean =>
  quota === "objectStorage" || quota === "databaseStorage";

export function describeSpentQuota(quota: Quota): string {
  const name = QUOTA_NAMES[quota];
  return isStorage(quota)
    ? `The edge has used up Cloudflare's quota of ${name}. It does not reset, so the operator must make room.`
    : `The edge has used up Cloudflare's free daily quota of ${name}. It resets at 00:00 UTC.`;
}

export function secondsUntilRetry(quota: Quota, now: number): number {
  return Math.ceil((isStorage(quota) ? HOUR_MS : nextReset(now) - now) / 1000);
}

export const spentQuotaHeaders = (quota: Quota): Record<string, string> => ({
  [QUOTA_HEADER]: quota,
  "retry-after": String(secondsUntilRetry(quota, Date.now())),
});

/** The operator can end a spent quota at any time, by moving to a Paid plan. */
const QUOTA_DELAY_MS = { first: MINUTE_MS, max: 10 * MINUTE_MS };
/** After a quota has reset, the agents return within this time. */
const RETURN_MS = 30_000;

/** Returns how long to wait when a quota has been spent for `outageMs`. */
export function quotaBackoffMs(now: number, outageMs: number, random: () => number): number {
  const ceiling = Math.min(QUOTA_DELAY_MS.max, Math.max(QUOTA_DELAY_MS.first, outageMs));
  const afterReset = nextReset(now) - now + RETURN_MS * random();
  return Math.round(Math.min(afterReset, ceiling * (0.5 + random() / 2)));
}
