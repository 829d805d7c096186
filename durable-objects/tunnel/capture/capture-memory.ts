import { MEDIUM_BYTES, type Size } from "../../runtime/isolate-memory.ts";
import type { MemoryAccount } from "../../runtime/memory-account.ts";
import { MemoryBudget } from "../../runtime/memory-budget.ts";

/** A whole copy gives way to a webhook when the app has not answered in this time. */
const SLOW_ANSWER_MS = 2000;

/** The copy of a request body that is still arriving, or whose response has not ended. */
export interface UnfinishedCopy {
  readonly keptBytes: number;
  /** Gives its memory back, and leaves `unfinished`. */
  drop(): void;
  /** Gives back all but the start of the body. */
  cutShort(): void;
}

/**
 * Memory for captures, in which stalled uploads cannot keep a small exchange out of the history. It
 * has a limit of its own, and also counts in the isolate's memory, where it gives way to webhooks.
 */
export class CaptureMemory {
  /** The one that has waited longest for its next piece comes first. */
  readonly unfinished = new Set<UnfinishedCopy>();
  /** The large copies that wait for the rest of their exchange, and since when. */
  readonly unanswered = new Map<UnfinishedCopy, number>();
  readonly #budget: MemoryBudget;
  readonly #account: MemoryAccount;

  constructor(limit: number, account: MemoryAccount) {
    this.#budget = new MemoryBudget(limit);
    this.#account = account;
    account.onShortage(({ isUrgent }) => {
      for (const copy of this.unfinished)
        if (isUrgent || copy.keptBytes > MEDIUM_BYTES) copy.cutShort();
      for (const [copy, since] of this.unanswered)
        if (Date.now() - since > SLOW_ANSWER_MS) copy.cutShort();
    });
  }

  get used(): number {
    return this.#budget.used;
  }

  get free(): number {
    return this.#budget.free;
  }

  /** A caller that need keep nothing free is small, and takes its room from those uploads. */
  take(bytes: number, keepFree = 0, size: Size = "small"): boolean {
    while (!this.#takeFromBoth(bytes, keepFree, size)) {
      const [slowest] = this.unfinished;
      if (keepFree > 0 || !slowest) return false;
      slowest.drop();
    }
    return true;
  }

  /** Takes over bytes that are in memory already, and so needs no room in the isolate. They must be `free`. */
  adopt(bytes: number): void {
    this.#budget.take(bytes);
    this.#account.add(bytes, "body");
  }

  giveBack(bytes: number): void {
    this.#budget.giveBack(bytes);
    this.#account.giveBack(bytes, "body");
  }

  #takeFromBoth(bytes: number, keepFree: number, size: Size): boolean {
    if (!this.#budget.take(bytes, keepFree)) return false;
    if (this.#account.take(bytes, { use: "body", size })) return true;
    this.#budget.giveBack(bytes);
    return false;
  }
}
