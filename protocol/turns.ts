/** While both kinds wait, the streams with a backlog get one byte for this many of the others'. */
const FRESH_BYTES_PER_BACKLOG_BYTE = 7;

/**
 * Decides which waiting stream sends next.
 *
 * A stream that has just begun to wait goes before those that had more than one turn could take.
 * A browser asks for a file's imports only when it has the file. So a page's small files go first,
 * and its large ones fill the link while the next requests are on their way.
 */
export class Turns<Stream> {
  readonly #fresh = new Set<Stream>();
  readonly #backlogged = new Set<Stream>();
  /** What the backlogged streams are owed, so that a flood of requests cannot stop a download. */
  #owedBytes = 0;
  #isBacklogsTurn = false;

  get isEmpty(): boolean {
    return this.#fresh.size === 0 && this.#backlogged.size === 0;
  }

  /** A stream that is waiting already keeps its place. */
  add(stream: Stream): void {
    if (!this.#backlogged.has(stream)) this.#fresh.add(stream);
  }

  delete(stream: Stream): void {
    if (!this.#fresh.delete(stream)) this.#backlogged.delete(stream);
  }

  /** Returns the stream whose turn it is. Call `finish` afterwards. */
  begin(): Stream | undefined {
    if (this.#fresh.size === 0 || this.#backlogged.size === 0) this.#owedBytes = 0;
    this.#isBacklogsTurn = this.#fresh.size === 0 || this.#owedBytes > 0;
    const [stream] = this.#isBacklogsTurn ? this.#backlogged : this.#fresh;
    if (stream) this.delete(stream);
    return stream;
  }

  finish(stream: Stream, sentBytes: number, hasMore: boolean): void {
    this.#owedBytes += this.#isBacklogsTurn ? -sentBytes : sentBytes / FRESH_BYTES_PER_BACKLOG_BYTE;
    if (hasMore) this.#backlogged.add(stream);
  }
}
