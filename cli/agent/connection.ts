import { setTimeout as sleep } from "node:timers/promises";
import type { WebSocket } from "ws";
import { CLOSE, DISMISSALS, type Hello } from "../../protocol/handshake.ts";
import type { RequestHead } from "../../protocol/heads.ts";
import { SESSION_HOLD_MS, SILENCE_LIMIT_MS } from "../../protocol/limits.ts";
import type { Notice } from "../../protocol/notices.ts";
import type { Stream } from "../../protocol/stream.ts";
import { SpentQuota } from "../api/edge-errors.ts";
import { spentQuotaFailure } from "../api/spent-quota.ts";
import { Failure } from "../base/failure.ts";
import { delayAfter } from "./backoff.ts";
import { EdgeSession, type SocketClose } from "./edge-session.ts";

/** The edge holds a session with unfinished work for at most this long. */
const GIVE_UP_SESSION_MS = SILENCE_LIMIT_MS + SESSION_HOLD_MS;
/** A connection that carried nothing and ended sooner than this does not end an outage. */
const STABLE_MS = 5000;
/**
 * A message sized for a fast link may never get through a slow one. After this many connections
 * with no progress, a new session starts.
 */
const MAX_STUCK_CONNECTIONS = 3;
/** How long running requests get to finish when the agent stops. */
const DRAIN_MS = 5000;

export interface ConnectionOptions {
  open: (identity: Pick<Hello, "session" | "received">, signal: AbortSignal) => Promise<WebSocket>;
  onStream: (stream: Stream, head: RequestHead) => void;
  onNotice: (notice: Notice) => void;
  onOnline: () => void;
  /** Called for each lost connection and failed attempt. If it throws, there is no retry. */
  onFailure: (failure: Failure, delayMs: number) => void;
}

/** Keeps one connection to the edge up, resuming its session whenever that is possible. */
export class Connection {
  readonly #options: ConnectionOptions;
  #session: EdgeSession;
  #isOnline = false;
  #isClosing = false;
  #stuckConnections = 0;
  #outage: { since: number; failures: number } | undefined;
  #giveUpTimer: NodeJS.Timeout | undefined;
  /** Cuts short the current attempt or wait. */
  #interrupt = new AbortController();

  constructor(options: ConnectionOptions) {
    this.#options = options;
    this.#session = new EdgeSession(options.onStream, options.onNotice);
  }

  get isOnline(): boolean {
    return this.#isOnline;
  }

  /** Resolves after `close`, and rejects with a failure that is final. */
  async run(): Promise<void> {
    try {
      while (!this.#isClosing) {
        const { signal } = (this.#interrupt = new AbortController());
        const failure = await this.#connectOnce(signal);
        if (!failure || signal.aborted) continue;
        const outage = (this.#outage ??= { since: Date.now(), failures: 0 });
        const delayMs = delayAfter(failure, outage.failures, Date.now() - outage.since);
        const isSpent = failure instanceof SpentQuota;
        if (!isSpent) outage.failures++;
        this.#options.onFailure(isSpent ? spentQuotaFailure(failure.quota) : failure, delayMs);
        await sleep(delayMs, undefined, { signal }).catch(() => {});
      }
    } finally {
      clearTimeout(this.#giveUpTimer);
      this.#session.end();
    }
  }

  sayReachable(): void {
    this.#session.sayReachable();
  }

  /** Reconnects at once after the machine has slept, because the socket is probably dead. */
  refresh(): void {
    this.#outage = undefined;
    if (!this.#isOnline) this.#interrupt.abort();
    this.#session.drop("the machine woke up");
  }

  /** Gives running requests a short time to finish. A second call stops waiting for them. */
  close(): void {
    const waits = this.#isOnline && !this.#isClosing;
    this.#isClosing = true;
    this.#interrupt.abort();
    if (!waits) return this.#session.end();
    this.#session.drain();
    this.#giveUpTimer = setTimeout(() => this.#session.end(), DRAIN_MS);
  }

  /**
   * Returns why the connection failed or ended, or undefined if the next attempt is due at once.
   */
  async #connectOnce(signal: AbortSignal): Promise<Failure | undefined> {
    const session = this.#session;
    let socket: WebSocket;
    try {
      socket = await this.#options.open(session.identity, signal);
    } catch (error) {
      if (signal.aborted) return undefined;
      if (!(error instanceof Failure)) throw error;
      if (error.code === "tunnel_gone") this.#startNewSession();
      if (error.code !== "session_lost" || session.identity.received === undefined) return error;
      this.#startNewSession();
      return undefined;
    }
    if (signal.aborted) {
      socket.terminate();
      return undefined;
    }

    clearTimeout(this.#giveUpTimer);
    const [openedAt, receivedBefore, { acknowledged }] = [
      Date.now(),
      session.received,
      session.backlog,
    ];
    const closed = await session.runOver(socket, () => {
      this.#isOnline = true;
      this.#options.onOnline();
    });
    this.#isOnline = false;
    if (this.#isClosing) return undefined;

    const wasUseful = session.received > receivedBefore || Date.now() - openedAt > STABLE_MS;
    if (wasUseful && closed.code !== CLOSE.broken) this.#outage = undefined;
    const isStuck =
      Date.now() - openedAt > STABLE_MS &&
      session.backlog.isWaiting &&
      session.backlog.acknowledged === acknowledged;
    this.#stuckConnections = isStuck ? this.#stuckConnections + 1 : 0;
    const isOver = closed.code === CLOSE.done || closed.code === CLOSE.broken;
    if (isOver || this.#stuckConnections >= MAX_STUCK_CONNECTIONS) this.#startNewSession();
    else this.#giveUpTimer = setTimeout(() => this.#giveUpSession(), GIVE_UP_SESSION_MS);
    return failureOf(closed);
  }

  #startNewSession(): void {
    clearTimeout(this.#giveUpTimer);
    this.#stuckConnections = 0;
    this.#session.end();
    this.#session = new EdgeSession(this.#options.onStream, this.#options.onNotice);
  }

  #giveUpSession(): void {
    // An attempt that is in progress would try to resume the old session.
    this.#interrupt.abort();
    this.#startNewSession();
  }
}

/** The edge has disconnected this agent permanently, so the agent must not reconnect. */
export class Dismissed extends Failure {
  override name = "Dismissed";
}

function failureOf({ code, reason }: SocketClose): Failure {
  if (code === CLOSE.dismissed) {
    return new Dismissed(
      reason,
      new Map(Object.entries(DISMISSALS)).get(reason) ?? `The edge closed the tunnel: ${reason}.`,
    );
  }
  return new Failure("connection_lost", `The connection was lost${reason && `: ${reason}`}.`);
}
