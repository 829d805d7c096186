import type { ExchangeSummary } from "./api/history.ts";
import type { ResetReason } from "./errors.ts";
import { DELIVERY_HEADER, headerValue, type RequestHead } from "./heads.ts";

const READING_METHODS = new Set(["GET", "HEAD", "OPTIONS"]);

export const isReading = (method: string): boolean => READING_METHODS.has(method);

/** Whether a request comes from the inbox. */
export const isDelivery = ({ headers }: RequestHead): boolean =>
  headerValue(headers, DELIVERY_HEADER) !== undefined;

/**
 * These can only happen to a request that has passed the access rules and the signature check. Any
 * other error counts as a refusal, so that a new one is never taken for a failure of the app.
 */
const FAILURES_OF_THE_APP = new Set<string>([
  "offline",
  "app_unreachable",
  "app_timeout",
  "bad_response",
  "cancelled",
] satisfies ResetReason[]);

/** Whether the edge turned a request away, such as for a forged signature or a wrong password. */
export function wasRefused({ signature, inbox, error }: ExchangeSummary): boolean {
  if (signature === "failed") return true;
  // The error of a request in the inbox is that of its last delivery.
  if (inbox || error === null) return false;
  return !FAILURES_OF_THE_APP.has(error);
}

/** A webhook is a request that changes something, came from outside, and was let in. */
export function isWebhook(summary: ExchangeSummary): boolean {
  return !isReading(summary.method) && summary.replayOf === null && !wasRefused(summary);
}

/** The exchanges that one command replays. */
export interface ReplaySet {
  /** Oldest first. */
  chosen: ExchangeSummary[];
  /** How many were left out because the edge had refused them. */
  refused: number;
}

/**
 * Chooses from a list that starts with the newest. Earlier replays are left out, because they would
 * send a request twice, and because a replay of a forgery does not look refused.
 */
export async function chooseForReplay(
  newestFirst: AsyncIterable<ExchangeSummary>,
  { limit = Infinity, includeRefused = false }: { limit?: number; includeRefused?: boolean } = {},
): Promise<ReplaySet> {
  const chosen: ExchangeSummary[] = [];
  let refused = 0;
  for await (const summary of newestFirst) {
    if (summary.replayOf !== null) continue;
    if (includeRefused || !wasRefused(summary)) chosen.push(summary);
    else refused++;
    if (chosen.length >= limit) break;
  }
  return { chosen: chosen.toReversed(), refused };
}
