import { ProtocolError } from "./errors.ts";
import { KiB, MiB } from "./limits.ts";

/**
 * What each stream may send before any `credit` frame. The edge gives less, as it has less memory.
 */
export const INITIAL_CREDIT = { toEdge: 16 * KiB, toAgent: 128 * KiB } as const;

/** Charged on top of each data frame's bytes, so that tiny and empty frames are bounded too. */
export const FRAME_COST = 64;

const MAX_WINDOW_BYTES = 8 * MiB;
/** Even compressed, this much keeps a home line busy until more credit comes. */
const OPENING_WINDOW_BYTES = 1 * MiB;
/** With this much more than their initial credit, most of a page's files take one round trip. */
const SMALL_LOAN_BYTES = 48 * KiB;
const KEPT_FOR_SMALL_LOANS_BYTES = 3 * MiB;
const MIN_GROWTH_BYTES = 256 * KiB;
const TUNNEL_CREDIT_BYTES = 16 * MiB;

/** Memory that a tunnel shares with others. */
export interface SharedMemory {
  spare: () => number;
  onLent: (totalBytes: number) => void;
}

/**
 * Lends a tunnel's streams the credit that they hold beyond their initial credit.
 *
 * Every stream keeps its initial credit. So stalled readers can slow the others down but never stop
 * them, as they would if all streams shared one window.
 */
export class TunnelCredit {
  readonly #shared: SharedMemory | undefined;
  #free = TUNNEL_CREDIT_BYTES;

  constructor(shared?: SharedMemory) {
    this.#shared = shared;
  }

  get lent(): number {
    return TUNNEL_CREDIT_BYTES - this.#free;
  }

  /**
   * Lends to a new stream. It may stay idle for hours, so new streams share only half of the pool.
   * The loans shrink, so that a page's later files get some too.
   */
  lendToOpen(wanted: number): number {
    const available = this.#free - TUNNEL_CREDIT_BYTES / 2;
    const share = Math.floor((available - KEPT_FOR_SMALL_LOANS_BYTES) / 5);
    return this.#lend(Math.min(wanted, Math.max(share, SMALL_LOAN_BYTES)), available);
  }

  lendToGrow(wanted: number): number {
    return this.#lend(wanted, Math.floor(this.#free / 2));
  }

  repay(bytes: number): void {
    this.#free += bytes;
    this.#shared?.onLent(this.lent);
  }

  #lend(wanted: number, available: number): number {
    const bytes = Math.max(0, Math.min(wanted, available, this.#shared?.spare() ?? Infinity));
    this.#free -= bytes;
    this.#shared?.onLent(this.lent);
    return bytes;
  }
}

export interface WindowState {
  size: number;
  /** The bytes that were consumed and not yet returned to the sender as credit. */
  freed: number;
}

/** Checks that one stream's sender stays within its credit, and decides when to give it more. */
export class ReceiveWindow {
  #size: number;
  #freed: number;
  #buffered = 0;
  #borrowed = 0;
  /** Whether data has ever come in bulk. A trickle needs no wider window, however long it runs. */
  #hasFilled = false;
  /** What is still to come, if the sender has said. */
  #expectedBytes = Infinity;
  #lender: TunnelCredit | undefined;

  constructor({ size, freed }: WindowState) {
    this.#size = size;
    this.#freed = freed;
  }

  get state(): WindowState {
    return { size: this.#size, freed: this.#freed };
  }

  /** The cost of what has arrived and has not been consumed. */
  get buffered(): number {
    return this.#buffered;
  }

  /** Widens the window permanently, without borrowing. Returns the credit to send. */
  widenTo(size: number): number {
    const extra = Math.max(0, size - this.#size);
    this.#size += extra;
    return extra;
  }

  /**
   * Lets the window grow and shrink with its reader's speed, by borrowing. Returns credit to send.
   */
  borrowFrom(lender: TunnelCredit, opensWide: boolean): number {
    this.#lender = lender;
    return opensWide ? this.#resize(lender.lendToOpen(OPENING_WINDOW_BYTES - this.#size)) : 0;
  }

  /** The window then borrows no more than the rest of the body can use. */
  expect(byteLength: number): void {
    this.#expectedBytes = byteLength;
  }

  receive(byteLength: number): void {
    this.#expectedBytes -= byteLength;
    this.#buffered += byteLength + FRAME_COST;
    if (this.#buffered + this.#freed > this.#size) throw new ProtocolError("credit exceeded");
    this.#hasFilled ||= this.#buffered > INITIAL_CREDIT.toEdge / 8;
  }

  /** Records that one frame has left the buffer. Returns the credit to send, which is often 0. */
  consume(byteLength: number): number {
    this.#buffered -= byteLength + FRAME_COST;
    this.#freed += byteLength + FRAME_COST;
    if (this.#freed < this.#size / 4) return 0;
    const freed = this.#freed;
    this.#freed = 0;
    return freed + this.#followReader(freed);
  }

  release(): void {
    this.#lender?.repay(this.#borrowed);
    this.#lender = undefined;
  }

  #followReader(freed: number): number {
    if (!this.#lender) return 0;
    if (this.#buffered > this.#size / 2) {
      const repaid = Math.min(this.#borrowed, Math.floor(freed / 2));
      this.#lender.repay(repaid);
      return this.#resize(-repaid);
    }
    if (this.#buffered > this.#size / 4 || !this.#hasFilled) return 0;
    const useful = Math.min(
      MAX_WINDOW_BYTES,
      this.#expectedBytes + this.#buffered + SMALL_LOAN_BYTES,
    );
    const wanted = Math.min(Math.max(this.#size, MIN_GROWTH_BYTES), useful - this.#size);
    return this.#resize(this.#lender.lendToGrow(wanted));
  }

  #resize(borrowed: number): number {
    this.#borrowed += borrowed;
    this.#size += borrowed;
    return borrowed;
  }
}
