import { KiB, MiB } from "../../protocol/limits.ts";

/** Objects share an isolate of 128 MB. The other half is for code, garbage and brief copies. */
export const ISOLATE_BUFFER_BYTES = 64 * MiB;
export const SMALL_BYTES = 256 * KiB;
export const MEDIUM_BYTES = 4 * MiB;
/**
 * An object that is reset cannot give anything back, so what it does not renew is forgotten. A busy
 * isolate delays every timer, so the short lease runs only while the timers of others do.
 */
export const LEASE_MS = { whileOthersRun: 3000, atMost: 60_000 };
/** A longer gap between two timers means that the isolate was busy, or had no timer. */
const MAX_TICK_MS = 200;

export type Size = "small" | "medium" | "large";

/** Each size may fill the memory up to here, so larger buffers always leave room for smaller ones. */
const CEILING: Record<Size, number> = {
  small: ISOLATE_BUFFER_BYTES,
  medium: 60 * MiB,
  large: 54 * MiB,
};

/**
 * A body that arrives can be made to give way, but a slow app or reader keeps its memory for long.
 * So deliveries together, and streams together, must leave room for the largest webhook.
 */
const LIMIT_OF_USE: Record<Use, Partial<Record<Size, number>>> = {
  body: {},
  delivery: { medium: 28 * MiB, large: 26 * MiB },
  stream: { medium: 28 * MiB, large: 24 * MiB },
};

export type Use = "body" | "delivery" | "stream";

export interface Need {
  use: Use;
  size: Size;
}

export interface Lease {
  renewedAt: number;
  /** How long others have run since then. */
  missedMs: number;
}

/** What one object holds. */
export interface Holding extends Lease, Record<Use, number> {}

export interface Waiter extends Lease, Need {
  since: number;
}

export const newLease = (): Lease => ({ renewedAt: Date.now(), missedMs: 0 });

export function sizeOf(bytes: number): Size {
  if (bytes <= SMALL_BYTES) return "small";
  return bytes <= MEDIUM_BYTES ? "medium" : "large";
}

export const totalOf = ({ body, delivery, stream }: Holding): number => body + delivery + stream;

/**
 * Counts the buffers of all the objects in an isolate. It keeps plain numbers only: the runtime lets
 * no object run another's callbacks, and a reference would keep a dead object's buffers alive.
 */
export class IsolateMemory {
  /** The most that was ever counted. The benchmark reads it. */
  peak = 0;
  readonly #holdings = new Set<Holding>();
  /** The one that has waited longest comes first. */
  readonly #waiters = new Set<Waiter>();
  #tickedAt = 0;

  get used(): number {
    let sum = 0;
    for (const holding of withoutLapsed(this.#holdings)) sum += totalOf(holding);
    return sum;
  }

  get equalShare(): number {
    return ISOLATE_BUFFER_BYTES / Math.max(1, withoutLapsed(this.#holdings).size);
  }

  get waiters(): Waiter[] {
    return [...withoutLapsed(this.#waiters)];
  }

  roomFor({ use, size }: Need): number {
    let leftForUse = LIMIT_OF_USE[use][size] ?? Infinity;
    let left = CEILING[size];
    for (const holding of withoutLapsed(this.#holdings)) {
      leftForUse -= holding[use];
      left -= totalOf(holding);
    }
    return Math.max(0, Math.min(left, leftForUse));
  }

  /** Whether nobody with the same need waits before this one. Small needs have no queue. */
  isTurnOf(need: Need): boolean {
    if (need.size === "small") return true;
    const first = this.waiters.find(({ use, size }) => use === need.use && size === need.size);
    return first === undefined || first === need;
  }

  /** Every timer that renews a lease calls this first. */
  tick(): void {
    const now = Date.now();
    const elapsedMs = Math.max(0, Math.min(MAX_TICK_MS, now - this.#tickedAt));
    this.#tickedAt = now;
    for (const lease of [...this.#holdings, ...this.#waiters]) lease.missedMs += elapsedMs;
  }

  renew(holding: Holding): void {
    holding.renewedAt = Date.now();
    holding.missedMs = 0;
    if (totalOf(holding) > 0) this.#holdings.add(holding);
    else this.#holdings.delete(holding);
    this.peak = Math.max(this.peak, this.used);
  }

  /** Joins the queue, or keeps a place in it. */
  queue(waiter: Waiter): void {
    Object.assign(waiter, newLease());
    this.#waiters.add(waiter);
  }

  leaveQueue(waiter: Waiter): void {
    this.#waiters.delete(waiter);
  }
}

function withoutLapsed<Leased extends Lease>(all: Set<Leased>): Set<Leased> {
  const now = Date.now();
  for (const each of all)
    if (each.missedMs > LEASE_MS.whileOthersRun || now - each.renewedAt > LEASE_MS.atMost)
      all.delete(each);
  return all;
}

export const isolateMemory = new IsolateMemory();
