import type { ExchangeSummary } from "../../protocol/api/history.ts";
import { isReading } from "../../protocol/exchange-kinds.ts";
import type { RequestHead, ResponseHead } from "../../protocol/heads.ts";

/**
 * Each class has its own caps, so a flood in one class removes nothing from another. They are listed
 * from the easiest for a stranger to fill to the hardest.
 */
export const HISTORY_CLASSES = ["minor", "major", "delivered", "verified"] as const;
export type HistoryClass = (typeof HISTORY_CLASSES)[number];
export type RetentionClass = HistoryClass | "inbox";

export interface Heads {
  request: RequestHead;
  response: ResponseHead | null;
  isRequestWhole: boolean;
  isResponseWhole: boolean;
}

/** An exchange, as it was captured. */
export interface Entry {
  summary: ExchangeSummary;
  heads: Heads;
  requestBody: Uint8Array;
  responseBody: Uint8Array;
  /** The length of a request body that was sent ahead. `requestBody` is then its first part. */
  stagedLength?: number;
}

/** Everything that is needed to send a request again. */
export interface StoredRequest {
  summary: ExchangeSummary;
  /** The head travels as JSON, because the type of an RPC result loses that headers are pairs. */
  headJson: string;
  body: Uint8Array;
  isWhole: boolean;
  /** The length of a body that was left out, to be fetched by itself. `body` is then empty. */
  omittedBytes?: number;
}

export const headOf = ({ headJson }: StoredRequest): RequestHead => JSON.parse(headJson);

// The tunnel object reads this from here.

/**
 * Reads and refused requests are minor. Any other request may be a webhook, and is major, unless
 * its signature was verified or the inbox delivered it. The provider counts for nothing, because
 * anyone can send the header that names it.
 */
export function retentionClassOf({
  method,
  status,
  error,
  signature,
  replayOf,
  inbox,
}: ExchangeSummary): RetentionClass {
  if (inbox?.state === "queued" || inbox?.state === "failed") return "inbox";
  // A replay is a copy, so it must not push out an original.
  if (signature === "verified" && !replayOf) return "verified";
  if (inbox) return inbox.state === "delivered" ? "delivered" : "major";
  const wasRefused = error !== null && status !== null && status >= 400 && status < 500;
  return wasRefused || (isReading(method) && !replayOf) ? "minor" : "major";
}
