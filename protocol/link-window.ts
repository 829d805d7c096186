import { KiB, MiB } from "./limits.ts";

const MIN_LINK_WINDOW_BYTES = 16 * KiB;
/** This also limits what is kept for resending. It allows 60 MB/s at a 100 ms round trip. */
export const MAX_LINK_WINDOW_BYTES = 6 * MiB;
const MIN_MESSAGE_BYTES = 4 * KiB;
const FULL_MESSAGE_BYTES = 256 * KiB;
const FIRST_LINK_WINDOW_BYTES = 256 * KiB;
/** How long a small response may have to wait behind bulk data that is already on its way. */
const TARGET_QUEUE_MS = 30;
const RECENT_TRIPS = 4;

/**
 * Decides how many bytes may be unacknowledged on the connection.
 *
 * Bytes written to a socket cannot be overtaken, and TCP fills every buffer on the path. So the
 * window follows the delay: it grows while round trips stay near the shortest seen, and shrinks
 * when they show a queue. Data that does not fit waits in its stream, and the streams take turns.
 */
export class LinkWindow {
  #bytes = FIRST_LINK_WINDOW_BYTES;
  #shortestTripMs = Infinity;
  #recentTripsMs: number[] = [];

  get bytes(): number {
    return this.#bytes;
  }

  /**
   * Messages are small on a slow link. Until a message is complete, it blocks the others and does
   * not count as a sign of life.
   */
  get messageBytes(): number {
    return Math.max(MIN_MESSAGE_BYTES, Math.min(FULL_MESSAGE_BYTES, Math.floor(this.#bytes / 8)));
  }

  /** Adjusts the window. It grows only if `wasFull`, because an unused window proves nothing. */
  measure(acknowledgedBytes: number, tripMs: number, wasFull: boolean): void {
    this.#shortestTripMs = Math.min(this.#shortestTripMs, tripMs);
    this.#recentTripsMs = [...this.#recentTripsMs.slice(1 - RECENT_TRIPS), tripMs];
    const spareMs = TARGET_QUEUE_MS - (tripMs - this.#shortestTripMs);
    // A queue delays every answer. A peer that is busy for a moment delays only some.
    const hasQueue = Math.min(...this.#recentTripsMs) - this.#shortestTripMs > TARGET_QUEUE_MS;
    if (spareMs < 0 && !hasQueue) return;
    if (spareMs > 0 && !wasFull) return;

    // If the link is slow even at the smallest window, the network path itself has changed.
    if (spareMs < 0 && this.#bytes === MIN_LINK_WINDOW_BYTES) this.#shortestTripMs = tripMs;

    // Summed over a round trip, these steps scale the window to the size that meets the target.
    const gain = Math.max(-0.5, Math.min(1, spareMs / Math.max(tripMs, 1)));
    this.#bytes = Math.max(
      MIN_LINK_WINDOW_BYTES,
      Math.min(MAX_LINK_WINDOW_BYTES, Math.round(this.#bytes + acknowledgedBytes * gain)),
    );
  }
}
