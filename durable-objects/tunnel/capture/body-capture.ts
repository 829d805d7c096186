import { concatBytes } from "../../../protocol/bytes.ts";
import { KiB, MiB } from "../../../protocol/limits.ts";
import type { BodyTap } from "../../http/request-body.ts";
import { copyRange } from "../../journal/send-in-parts.ts";
import { freeBytes } from "../../runtime/free-bytes.ts";
import { sizeOf } from "../../runtime/isolate-memory.ts";
import type { CaptureMemory, UnfinishedCopy } from "./capture-memory.ts";

/** Only this much is kept of a body that is known to be over the limit. */
export const SMALL_BODY_BYTES = 64 * KiB;
/** Large bodies must leave this much memory free for small ones. */
export const KEPT_FOR_SMALL_BYTES = 1 * MiB;

/** Keeps as much of a body as its limit and the tunnel's memory allow, and counts the rest. */
export class BodyCapture implements BodyTap, UnfinishedCopy {
  totalBytes = 0;
  keptBytes = 0;
  limit: number;
  readonly #chooseBudget: () => CaptureMemory;
  #budget: CaptureMemory | undefined;
  readonly #isUpload: boolean;
  #pieces: Uint8Array[] = [];
  /** Whether the one piece is a held body, which others may still read. */
  #isAdopted = false;
  #hasEnded = false;

  constructor(chooseBudget: () => CaptureMemory, limit: number, { isUpload = false } = {}) {
    this.#chooseBudget = chooseBudget;
    this.#isUpload = isUpload;
    this.limit = limit;
  }

  get isWhole(): boolean {
    return this.#hasEnded && this.keptBytes === this.totalBytes;
  }

  get wantsMore(): boolean {
    return this.keptBytes === this.totalBytes && this.keptBytes < this.limit;
  }

  add(bytes: Uint8Array): void {
    this.#budget ??= this.#chooseBudget();
    const kept = this.wantsMore ? Math.min(bytes.length, this.limit - this.keptBytes) : 0;
    this.totalBytes += bytes.length;
    const keepFree = this.keptBytes + kept > SMALL_BODY_BYTES ? KEPT_FOR_SMALL_BYTES : 0;
    // A copy must not be dropped to make room for itself.
    this.#budget.unfinished.delete(this);
    const hasRoom = kept > 0 && this.#budget.take(kept, keepFree, sizeOf(this.keptBytes + kept));
    if (this.#isUpload && this.limit > 0) this.#budget.unfinished.add(this);
    // An upload that cannot be kept whole leaves its room to those that still can.
    if (kept > 0 && !hasRoom && this.#isUpload) this.cutShort();
    if (!hasRoom) return;
    // This makes a copy, because a view would keep its whole message alive, and be sent to the journal with it.
    this.#pieces.push(bytes.slice(0, kept));
    this.keptBytes += kept;
  }

  adopt(whole: Uint8Array, releaseHeld: () => void): boolean {
    if (whole.length <= SMALL_BODY_BYTES || whole.length > this.limit) return false;
    this.#budget ??= this.#chooseBudget();
    if (whole.length + KEPT_FOR_SMALL_BYTES > this.#budget.free) return false;
    releaseHeld();
    this.#budget.adopt(whole.length);
    this.#pieces = [whole];
    this.#isAdopted = true;
    this.keptBytes = this.totalBytes = whole.length;
    return true;
  }

  end(): void {
    this.#hasEnded = true;
    this.#budget?.unfinished.delete(this);
    const isCuttable = this.#isUpload && this.limit > 0 && this.keptBytes > SMALL_BODY_BYTES;
    if (isCuttable) this.#budget?.unanswered.set(this, Date.now());
  }

  /** Frees what was kept, and keeps nothing more. */
  drop(): void {
    this.#budget?.giveBack(this.keptBytes);
    this.keptBytes = 0;
    this.#replacePieces([]);
    this.#stop();
  }

  cutShort(): void {
    if (this.keptBytes <= SMALL_BODY_BYTES) return;
    this.#budget?.giveBack(this.keptBytes - SMALL_BODY_BYTES);
    this.keptBytes = this.limit = SMALL_BODY_BYTES;
    this.#replacePieces([copyRange(this.#pieces, 0, SMALL_BODY_BYTES)]);
  }

  /** What was kept. It is valid until `drop`. */
  get pieces(): Uint8Array[] {
    return this.#pieces;
  }

  /** Returns what was kept, or its start. Nothing more is kept after this. */
  take(maxBytes = Infinity): Uint8Array {
    this.#stop();
    // A caller that takes only the start sends the rest from `pieces`.
    if (this.keptBytes > maxBytes) return copyRange(this.#pieces, 0, maxBytes);
    return concatBytes(this.#pieces.splice(0));
  }

  #replacePieces(pieces: Uint8Array[]): void {
    if (!this.#isAdopted) for (const piece of this.#pieces) freeBytes(piece);
    this.#pieces = pieces;
  }

  #stop(): void {
    this.limit = 0;
    this.#budget?.unfinished.delete(this);
    this.#budget?.unanswered.delete(this);
  }
}
