import { KiB, MiB } from "./limits.ts";

const MIN_LINK_WINDOW_BYTES = 16 * KiB;
/** Also bounds what is kept for sending again. Enough for 60 MB/s at a 100 ms round trip. */
export const MAX_LINK_WINDOW_BYTES = 6 * MiB;
const MIN_MESSAGE_BYTES = 4 * KiB;
const FULL_MESSAGE_BYTES = 256 * KiB;
const FIRST_LINK_WINDOW_BYTES = 256 * KiB;
/** How long a small response may have to wait behind bulk data that is already on its way. */
const TARGET_QUEUE_MS = 30;

/**
 * How many bytes may be unacknowledged on the connection.
 *
 * Bytes handed to a socket cannot be overtaken, and TCP fills every buffer on the path. So the
 * window follows the delay: it grows while round trips stay near the shortest seen, and shrinks
 * when they show a queue. What does not fit waits in its stream, where streams take turns.
 */
export class LinkWindow {
  #bytes = FIRST_LINK_WINDOW_BYTES;
  #shortestTripMs = Infinity;

  get bytes(): number {
    return this.#bytes;
  }

  /** A message shows life, and lets others by, only once it is whole: on a slow link it must be small. */
  get messageBytes(): number {
    return Math.max(MIN_MESSAGE_BYTES, Math.min(FULL_MESSAGE_BYTES, Math.floor(this.#bytes / 8)));
  }

  /** `wasFull` says that the window held the sender back: one that was not used proves nothing. */
  measure(acknowledgedBytes: number, tripMs: number, wasFull: boolean): void {
    this.#shortestTripMs = Math.min(this.#shortestTripMs, tripMs);
    const spareMs = TARGET_QUEUE_MS - (tripMs - this.#shortestTripMs);
    if (spareMs > 0 && !wasFull) return;

    // Slow even at the smallest window: the path itself has changed.
    if (spareMs < 0 && this.#bytes === MIN_LINK_WINDOW_BYTES) this.#shortestTripMs = tripMs;

    // Summed over a round trip, this scales the window to the one that meets the target.
    const gain = Math.max(-0.5, Math.min(1, spareMs / Math.max(tripMs, 1)));
    this.#bytes = Math.max(
      MIN_LINK_WINDOW_BYTES,
      Math.min(MAX_LINK_WINDOW_BYTES, Math.round(this.#bytes + acknowledgedBytes * gain)),
    );
  }
}
