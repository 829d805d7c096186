/** What an object does that Cloudflare bills, and that a tunnel's traffic reports leave out. */
export interface Tally {
  /** Requests to a site, or to a tunnel that has no agent. */
  requests: number;
  /** Incoming WebSocket messages. */
  messages: number;
  journalCalls: number;
  /** The time for which unfinished work, such as an open response, kept the object awake. */
  awakeSeconds: number;
  /** Requests that were stored in the inbox. */
  inboxRequests: number;
  /** Requests that a Keeper answered: the API and the pages. */
  apiCalls: number;
  /** Those of the calls that change something. */
  apiWrites: number;
}

/** A point is about a 100,000th of one of the Free plan's daily quotas. */
const POINTS: Tally = {
  requests: 1,
  messages: 1 / 20,
  journalCalls: 1,
  awakeSeconds: 1,
  inboxRequests: 5,
  apiCalls: 1,
  apiWrites: 0,
};
const MIN_BATCH_POINTS = 50;
const MAX_BATCH_POINTS = 1000;

export const emptyTally = (): Tally => ({
  requests: 0,
  messages: 0,
  journalCalls: 0,
  awakeSeconds: 0,
  inboxRequests: 0,
  apiCalls: 0,
  apiWrites: 0,
});

/**
 * Counts in memory, and sends the counts when they are worth a call. Batches grow while the object
 * stays busy. What is left when it hibernates is lost, because a timer or a write would cost more.
 */
export class UsageTally {
  readonly #send: (tally: Tally) => Promise<void>;
  #tally = emptyTally();
  #points = 0;
  #batchPoints = MIN_BATCH_POINTS;

  constructor(send: (tally: Tally) => Promise<void>) {
    this.#send = send;
  }

  add(kind: keyof Tally, amount = 1): void {
    this.#tally[kind] += amount;
    this.#points += amount * POINTS[kind];
    if (this.#points < this.#batchPoints) return;
    // A lost batch only lowers an estimate.
    this.#send(this.#tally).catch(() => {});
    this.#tally = emptyTally();
    this.#points = 0;
    this.#batchPoints = Math.min(MAX_BATCH_POINTS, Math.round(this.#batchPoints * 1.1));
  }
}
