import type { RequestHead } from "../../protocol/heads.ts";
import { MiB } from "../../protocol/limits.ts";
import { within } from "../deadline.ts";
import { type Appetite, type Entry, isReading, type StorageLimits } from "../journal/entry.ts";
import { providerOf } from "../webhooks/signatures.ts";
import { Capture } from "./capture.ts";
import { MemoryBudget } from "./memory-budget.ts";
import { sizeOfHead } from "./request-head.ts";

/** Room for the largest body, and for small ones beside it. It is also within what one call may carry. */
const CAPTURE_BYTES = 30 * MiB;
const BATCH_INTERVAL_MS = 100;
const SEND_TIMEOUT_MS = 30_000;
/** How long the journal's word that its budget is spent is believed. */
const SHED_MS = 60_000;
/** An entry's own fields. */
const ENTRY_BYTES = 600;

export interface RecorderOptions {
  send: (entries: Entry[], limits: StorageLimits) => Promise<Appetite>;
  limits: () => StorageLimits | undefined;
}

/** Sends captured exchanges to the journal in batches. What does not fit its memory is not kept. */
export class Recorder {
  readonly #options: RecorderOptions;
  readonly #budget = new MemoryBudget(CAPTURE_BYTES);
  #batch: Entry[] = [];
  #batchBytes = 0;
  #sending: Promise<void> | undefined;
  #appetite: Appetite & { until: number } = { minor: true, major: true, until: 0 };

  constructor(options: RecorderOptions) {
    this.#options = options;
  }

  get heldBytes(): number {
    return this.#budget.used;
  }

  /** Whether the journal would keep such a request just now. */
  wants({ method, headers }: RequestHead): boolean {
    const { minor, major, until } = this.#appetite;
    return (
      (minor && major) ||
      Date.now() > until ||
      (isReading(method) && !providerOf(headers) ? minor : major)
    );
  }

  begin(id: number, head: RequestHead, limits: StorageLimits): Capture {
    return new Capture(id, head, this.#budget, limits);
  }

  /** For a capture that is stored some other way, or not at all. */
  release(capture: Capture): void {
    capture.request.limit = capture.response.limit = 0;
    this.#budget.giveBack(capture.heldBytes);
  }

  record(capture: Capture): void {
    const headBytes = ENTRY_BYTES + sizeOfHead(capture.head) + sizeOfHead(capture.answer);
    if (!this.#budget.take(headBytes)) return this.release(capture);
    this.#batchBytes += headBytes + capture.heldBytes;
    this.#batch.push(capture.entry());
    this.#sending ??= this.#sendAll();
  }

  /** Resolves when nothing is on its way to the journal. */
  async settled(): Promise<void> {
    await this.#sending;
  }

  /** The first goes at once, so that it can be seen at once. */
  async #sendAll(): Promise<void> {
    do {
      const [entries, bytes, limits] = [this.#batch, this.#batchBytes, this.#options.limits()];
      this.#batch = [];
      this.#batchBytes = 0;
      const pause = new Promise((resolve) => setTimeout(resolve, BATCH_INTERVAL_MS));
      try {
        if (limits)
          this.#appetite = {
            ...(await within(SEND_TIMEOUT_MS, this.#options.send(entries, limits))),
            until: Date.now() + SHED_MS,
          };
      } catch (error) {
        console.error(error);
      }
      this.#budget.giveBack(bytes);
      await pause;
    } while (this.#batch.length > 0);
    this.#sending = undefined;
  }
}
