import type { Dial } from "./dial.ts";
import { keepReadingAfterFailedWrite } from "./early-answer.ts";
import { type ConnectionOwner, PooledConnection } from "./pooled-connection.ts";

/** A control shows that the app keeps connections once it has been idle for this long. */
const PROOF_MS = 400;
/** A new control starts halfway through the life of the last, so that the evidence has no gap. */
const CONTROL_MS = 2400;
/** Any other connection waits this long for the next write. */
const IDLE_MS = 200;
/** An app that closes after a response without saying so has done it by this time. */
const REST_MS = 5;
/** Writes that end this close together are a burst. */
const BURST_MS = 100;
/** A new connection with no answer by this time may be waiting for a thread that an idle one holds. */
const SLOW_ANSWER_MS = 80;
/** After a slow answer, no connection is kept for this long. */
const PAUSE_MS = 1000;

/**
 * Keeps connections for requests that must not be sent twice, such as a POST.
 *
 * If the app closes a connection just as such a request is sent on it, the request fails, because
 * nobody can tell whether it ran. So a connection is used again only on evidence that the app is
 * not about to close it. The evidence is a control: another connection, which has been idle for
 * twice as long as this one has existed, and is still open. A restart closes the controls too, so the
 * next app on the port has to give its own evidence.
 */
export class WritePool implements ConnectionOwner {
  readonly #dial: Dial;
  readonly #all = new Set<PooledConnection>();
  /** In both lists, the one that has been idle longest comes first. */
  #controls: PooledConnection[] = [];
  #idle: PooledConnection[] = [];
  #lastFreedAt = -Infinity;
  #pausedUntil = 0;

  constructor(dial: Dial) {
    this.#dial = dial;
  }

  /** Calls `use` with a connection, unless `isWanted` says otherwise by then. */
  take(isWanted: () => boolean, use: (connection: PooledConnection) => void): void {
    const askedAt = performance.now();
    if (this.#maxAgeAt(askedAt) === 0) return use(this.#open());
    afterNextPoll(() => {
      if (isWanted()) use(this.#takeIdle(askedAt) ?? this.#open());
    });
  }

  /**
   * Times the first answer on a new connection of any pool. The caller clears the timer. This also
   * rules out a distant app, whose close would be heard of too late.
   */
  timeFirstAnswer(): NodeJS.Timeout {
    return setTimeout(() => this.#pause(PAUSE_MS), SLOW_ANSWER_MS).unref();
  }

  /** Ends reuse permanently, because the app has closed a connection when no evidence said it would. */
  distrust(): void {
    this.#pause(Infinity);
  }

  onFree(connection: PooledConnection): void {
    const now = performance.now();
    const isBurst = now - this.#lastFreedAt < BURST_MS;
    this.#lastFreedAt = now;
    if (!isBurst || now < this.#pausedUntil) return connection.close();

    const newestControl = this.#controls.at(-1);

    if (!newestControl || newestControl.idleMsAt(now) >= CONTROL_MS / 2) {
      connection.idleFor(CONTROL_MS);
      this.#controls.push(connection);
    } else if (now - connection.dialledAt < this.#maxAgeAt(now)) {
      connection.idleFor(IDLE_MS);
      this.#idle.push(connection);
    } else {
      connection.close();
    }
  }

  onLost(connection: PooledConnection): void {
    if (connection.idleMsAt(performance.now()) < PROOF_MS) this.distrust();
  }

  onClose(connection: PooledConnection): void {
    this.#all.delete(connection);
    this.#controls = this.#controls.filter((each) => each !== connection);
    this.#idle = this.#idle.filter((each) => each !== connection);
  }

  close(): void {
    for (const connection of this.#all) connection.close();
  }

  #open(): PooledConnection {
    const connection = new PooledConnection(this.#dial(), this);
    keepReadingAfterFailedWrite(connection.socket);
    this.#all.add(connection);
    return connection;
  }

  /** The sockets have been polled since `knownAt`, so any close before that time has been seen. */
  #takeIdle(knownAt: number): PooledConnection | undefined {
    const maxAgeMs = this.#maxAgeAt(knownAt);
    for (let oldest = this.#idle[0]; oldest; oldest = this.#idle[0]) {
      const isUsable = oldest.isIdle && performance.now() - oldest.dialledAt < maxAgeMs;
      if (isUsable && oldest.idleMsAt(knownAt) < REST_MS) return undefined;
      this.#idle.shift();
      if (isUsable) return oldest.reuse();
      oldest.close();
    }
    return undefined;
  }

  /** A timeout that a control has outlived is still far off for a connection of half its age. */
  #maxAgeAt(time: number): number {
    const provenMs = this.#controls.find((control) => control.isIdle)?.idleMsAt(time) ?? 0;
    return provenMs >= PROOF_MS ? provenMs / 2 : 0;
  }

  #pause(ms: number): void {
    this.#pausedUntil = Math.max(this.#pausedUntil, performance.now() + ms);
    for (const connection of [...this.#controls, ...this.#idle]) connection.close();
  }
}

/** One `setImmediate` may run before the event loop polls again. The second cannot. */
function afterNextPoll(work: () => void): void {
  setImmediate(() => setImmediate(work));
}
