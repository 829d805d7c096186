import { setMaxListeners } from "node:events";
import { setTimeout as sleep } from "node:timers/promises";
import type WebSocket from "ws";
import { createTicket, dialTunnel, getPublicOffer, type Offer } from "../../protocol/api/peers.ts";
import { fillRoute } from "../../protocol/api/route.ts";
import { CLOSE, encodeHello, HELLO_HEADER, SUBPROTOCOL } from "../../protocol/handshake.ts";
import { CONNECTED } from "../../protocol/heads.ts";
import { MAX_MESSAGE_BYTES, SESSION_HOLD_MS, SILENCE_LIMIT_MS } from "../../protocol/limits.ts";
import type { Stream } from "../../protocol/stream.ts";
import { backoffMs, delayAfter } from "../agent/backoff.ts";
import { EdgeSession, type SocketClose } from "../agent/edge-session.ts";
import { openEdgeSocket } from "../agent/edge-socket.ts";
import { Api } from "../api/api.ts";
import { EdgeRefusal, SpentQuota, withAdvice } from "../api/edge-errors.ts";
import type { Edge } from "../api/edge.ts";
import { spentQuotaFailure } from "../api/spent-quota.ts";
import { Failure } from "../base/failure.ts";

const HANDSHAKE_TIMEOUT_MS = 5000;

const REASONS = new Map([
  ["app_unreachable", "The tunnel is online, but the app behind it did not answer."],
  ["offline", "The tunnel's agent has gone."],
  ["access_ended", "Your access to the tunnel has ended."],
  ["slow_reader", "Nothing was read for too long."],
]);

/** Turns the edge's reason for closing a connection into a `Failure`. */
export const failureFromReason = (reason: string): Failure =>
  new Failure(
    REASONS.has(reason) ? reason : "connection_lost",
    REASONS.get(reason) ?? "The connection broke off.",
  );

/** Opens connections to one TCP, UDP or p2p tunnel. Each is a separate session that can resume. */
export class Dialer {
  readonly offer: Offer;
  readonly #api: Api;
  /** The body of each request for a ticket. An anonymous peer needs no ticket. */
  readonly #ticketRequest: { capability: string | undefined } | undefined;
  readonly #closing = new AbortController();
  /** A local program cannot wait for minutes. So until `retryAt`, it is refused without a call. */
  #spent: { failure: Failure; since: number; retryAt: number } | undefined;

  private constructor(
    api: Api,
    { id, name, protocol, capability }: Offer,
    ticketRequest?: { capability: string | undefined },
  ) {
    this.#api = api;
    this.offer = { id, name, protocol, capability };
    this.#ticketRequest = ticketRequest;
    setMaxListeners(0, this.#closing.signal);
  }

  /** Finds the tunnel with the user's token or, if that fails, as an anonymous peer. */
  static async find(edge: Edge, name: string, capability: string | undefined): Promise<Dialer> {
    const [api, params] = [new Api(edge), { id: name.replace(/^\w+:\/\//, "") }];
    let refusal: unknown;
    try {
      if (edge.token)
        return new Dialer(api, await api.call(createTicket, { params, body: { capability } }), {
          capability,
        });
    } catch (error) {
      refusal = error;
    }
    try {
      const offer = await api.call(getPublicOffer, { params });
      if (!capability || offer.capability === capability.toLowerCase())
        return new Dialer(api, offer);
      throw new Failure("forbidden", `"${offer.name}" is not offered under ${capability}.`);
    } catch (error) {
      const advice = edge.token
        ? `Its owner can let you in with: tunnel grant add ${params.id} <your name>`
        : "Sign in with tunnel login.";
      throw withAdvice(refusal ?? error, () => ({
        not_found: `Check the name, or it may be private. ${advice}`,
      }));
    }
  }

  /** Resolves when the connection is over and all of it is delivered. Rejects with a `Failure`. */
  async connect(onStream: (stream: Stream) => void): Promise<void> {
    const { signal } = this.#closing;
    let stream: Stream | undefined;
    const session = new EdgeSession((opened) => {
      if (stream) return opened.reset("cancelled");
      (stream = opened).respond(CONNECTED);
      onStream(opened);
    });
    const stop = (): void => session.end();
    signal.addEventListener("abort", stop);
    try {
      for (let closed: SocketClose | undefined; closed?.code !== CLOSE.done;) {
        closed = await session.runOver(await this.#socketFor(session), () => {});
        if (closed.code === CLOSE.dismissed || closed.code === CLOSE.broken)
          throw failureFromReason(closed.reason);
      }
    } catch (error) {
      // The edge forgets a finished connection. In that case only its close frame was lost.
      const hasFinished =
        stream?.isOver && error instanceof EdgeRefusal && error.code === "session_lost";
      if (!signal.aborted && !hasFinished) throw error;
    } finally {
      signal.removeEventListener("abort", stop);
      session.end();
    }
  }

  close(): void {
    this.#closing.abort();
  }

  /** Retries for as long as the edge would hold the session, or a new visitor. */
  async #socketFor({ identity }: EdgeSession): Promise<WebSocket> {
    const { signal } = this.#closing;
    const { id, protocol } = this.offer;
    const isNew = identity.received === undefined;
    if (isNew && this.#spent && Date.now() < this.#spent.retryAt) throw this.#spent.failure;
    const retryForMs = isNew ? SESSION_HOLD_MS : SILENCE_LIMIT_MS + SESSION_HOLD_MS;
    for (let failures = 0, since = Date.now(); ; failures++) {
      try {
        const body = isNew ? this.#ticketRequest : undefined;
        const ticket =
          body && (await this.#api.call(createTicket, { params: { id }, body, signal })).ticket;
        const socket = await openEdgeSocket(
          this.#api.edge,
          fillRoute(dialTunnel, { params: { id } }),
          {
            protocols: [SUBPROTOCOL],
            headers: { [HELLO_HEADER]: encodeHello({ ...identity, protocol, ticket }) },
            maxPayload: MAX_MESSAGE_BYTES,
            timeoutMs: HANDSHAKE_TIMEOUT_MS,
            signal,
          },
        );
        this.#spent = undefined;
        return socket;
      } catch (error) {
        if (error instanceof SpentQuota) throw this.#noteSpent(error);
        if ((error instanceof EdgeRefusal && error.isFinal) || Date.now() - since > retryForMs)
          throw error;
        await sleep(backoffMs(failures, 0, Math.random), undefined, { signal });
      }
    }
  }

  #noteSpent(error: SpentQuota): Failure {
    const now = Date.now();
    const since = this.#spent?.since ?? now;
    const failure = spentQuotaFailure(error.quota);
    this.#spent = { failure, since, retryAt: now + delayAfter(error, 0, now - since) };
    return failure;
  }
}
