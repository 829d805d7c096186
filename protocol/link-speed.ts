/** 100 Mbit/s. On a faster link, compressing takes about as long as the bytes that it saves. */
export const FAST_BYTES_PER_MS = 12_500;
/** A peer that answers this soon is probably on the same machine or network. */
const NEAR_TRIP_MS = 5;
/** The estimate falls in steps, so that one pause of the peer does not make the link look slow. */
const FALL = 0.75;
/** The first answers of a peer that has just started can be slow, so one is not enough. */
const FIRST_SAMPLES = 3;

/**
 * Estimates how fast a connection carries bytes in one direction, from its acknowledgements.
 *
 * A link counts as slow until it shows otherwise, because the first page load matters most.
 */
export class LinkSpeed {
  #bytesPerMs = 0;
  #samples = 0;
  #hasBeenFull = false;

  get bytesPerMs(): number {
    return this.#bytesPerMs;
  }

  get isMeasured(): boolean {
    return this.#samples >= FIRST_SAMPLES;
  }

  /** The link took `tripMs` or less for these bytes. That can only raise the estimate. */
  raise(bytes: number, tripMs: number): void {
    const seemsFast = tripMs < NEAR_TRIP_MS && !this.#hasBeenFull;
    const assumed = seemsFast ? 2 * FAST_BYTES_PER_MS : 0;
    this.#bytesPerMs = Math.max(this.#bytesPerMs, rateOf(bytes, tripMs), assumed);
  }

  /** The peer answered at once. With a window that `wasFull`, the link could carry no more. */
  measure(bytes: number, tripMs: number, wasFull: boolean): void {
    this.#samples++;
    if (!wasFull) return;
    this.#hasBeenFull = true;
    this.#bytesPerMs = Math.max(rateOf(bytes, tripMs), this.#bytesPerMs * FALL);
  }
}

// The edge's clock counts whole milliseconds.
const rateOf = (bytes: number, tripMs: number): number => bytes / Math.max(1, tripMs);
