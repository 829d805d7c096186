import { randomUUID } from "node:crypto";
import type { WebSocket } from "ws";
import { type ClaimRequest, Tunnel } from "../../protocol/api/tunnels.ts";
import type { Hello, Rules } from "../../protocol/handshake.ts";
import { callApi } from "../api/client.ts";
import { EdgeRefusal } from "../api/edge-errors.ts";
import type { Edge } from "../api/edge.ts";
import { Failure } from "../failure.ts";
import { VERSION } from "../version.ts";
import { Connection, Dismissed } from "./connection.ts";
import { Dispatcher, type DispatcherOptions } from "./dispatcher.ts";
import { openEdgeSocket } from "./edge-socket.ts";
import type { AgentEvent, Emit } from "./events.ts";
import { watchForWake } from "./wake-watch.ts";

/** Bounds the hints remembered as given; a visitor's choice of `Host` can vary their text. */
const MAX_HINTS = 50;

export interface AgentOptions extends DispatcherOptions {
  edge: Edge;
  /** Without one, the edge makes up a name. */
  name: string | undefined;
  aliases: string[];
  rules: Rules;
  /** How many connections to open. */
  count: number;
  pool: boolean;
  replace: boolean;
  reconnect: boolean;
  /** Awaited before the tunnel goes online, so that a made-up name is saved before anyone has it. */
  onClaim?: (tunnel: Tunnel) => Promise<void>;
}

/** Serves one tunnel: claims its name, stays connected, and relays its streams to the apps. */
export class Agent {
  readonly #id = randomUUID();
  readonly #options: AgentOptions;
  readonly #emit: Emit;
  readonly #dispatcher: Dispatcher;
  readonly #connections: Connection[];
  readonly #givenHints = new Set<string>();
  #claim: Promise<Tunnel> | undefined;
  #claimedAt: string | undefined;
  #tunnel: Tunnel | undefined;
  #isOnline = false;
  #hasBeenOnline = false;

  constructor(options: AgentOptions, emit: Emit) {
    this.#options = options;
    this.#emit = emit;
    this.#dispatcher = new Dispatcher(options, (event) => this.#relayEvent(event));
    this.#connections = Array.from(
      { length: options.count },
      () =>
        new Connection({
          open: (identity, signal) => this.#open(identity, signal),
          onStream: (stream, head) => this.#dispatcher.accept(stream, head, this.#tunnel?.id ?? ""),
          onOnline: () => this.#noteOnline(),
          onSetback: (failure, delayMs) => this.#noteSetback(failure, delayMs),
        }),
    );
  }

  /** Resolves after `close`, and rejects with a `Failure` that no retry would mend. */
  async run(): Promise<void> {
    const stopWatching = watchForWake(() => {
      for (const connection of this.#connections) connection.refresh();
    });
    const runs = this.#connections.map((connection) => connection.run());
    try {
      await Promise.all(runs);
    } finally {
      stopWatching();
      this.close();
      await Promise.allSettled(runs);
      this.#dispatcher.close();
    }
  }

  /** Lets running requests finish, briefly. Called again, it stops waiting for them. */
  close(): void {
    for (const connection of this.#connections) connection.close();
  }

  async #open(
    identity: Pick<Hello, "session" | "received">,
    signal: AbortSignal,
  ): Promise<WebSocket> {
    const { edge, pool, replace, timeoutMs, rules } = this.#options;
    const hello: Hello = {
      ...identity,
      agent: this.#id,
      version: VERSION,
      pool,
      // Once only, or two agents that both asked for it would replace each other for ever.
      replace: replace && !this.#hasBeenOnline,
      timeoutMs,
      rules,
    };
    // A local edge may come back on another port, and its URLs with it.
    if (this.#claimedAt !== edge.server.origin) this.#claim = undefined;
    this.#claimedAt = edge.server.origin;
    const claim = (this.#claim ??= this.#claimTunnel(signal));
    const { id } = await claim;
    try {
      return await openEdgeSocket(edge, id, hello, signal);
    } catch (error) {
      if (!(error instanceof EdgeRefusal) || error.code !== "not_found") throw error;
      // The record expired during a long absence, or the edge lost its data. The name may be free.
      if (this.#claim === claim) this.#claim = undefined;
      throw new Failure("tunnel_gone", "The edge no longer has this tunnel.");
    }
  }

  async #claimTunnel(signal: AbortSignal): Promise<Tunnel> {
    const { edge, name, aliases, routes } = this.#options;
    const body: ClaimRequest = {
      name: this.#tunnel?.name ?? name,
      aliases: [...new Set([...aliases, ...routes.flatMap((route) => route.hostname ?? [])])],
    };
    try {
      const path = "/api/tunnels/claim";
      this.#tunnel = await callApi(edge, { method: "POST", path, body, result: Tunnel, signal });
      await this.#options.onClaim?.(this.#tunnel);
      return this.#tunnel;
    } catch (error) {
      this.#claim = undefined;
      throw error;
    }
  }

  #noteOnline(): void {
    if (this.#isOnline || !this.#tunnel) return;
    this.#isOnline = this.#hasBeenOnline = true;
    this.#emit({ event: "online", ...this.#tunnel });
  }

  #noteSetback(failure: Failure, delayMs: number): void {
    if (this.#isFinal(failure)) throw failure;
    this.#isOnline = this.#connections.some((connection) => connection.isOnline);
    const { message, advice } = failure;
    if (this.#isOnline)
      this.#emit({ event: "debug", message: `One connection is down. ${message}` });
    else this.#emit({ event: "reconnecting", reason: message, advice, delayMs });
  }

  #isFinal(failure: Failure): boolean {
    if (!this.#options.reconnect || failure instanceof Dismissed) return true;
    if (failure instanceof EdgeRefusal) return failure.isFinal;
    // Later on, a bad certificate is more likely a hotel's login page, which passes.
    if (failure.code === "untrusted_certificate") return !this.#hasBeenOnline;
    return failure.code === "invalid_token" || failure.code === "invalid_proxy";
  }

  #relayEvent(event: AgentEvent): void {
    if (event.event === "hint") {
      if (this.#givenHints.has(event.message) || this.#givenHints.size >= MAX_HINTS) return;
      this.#givenHints.add(event.message);
    }
    this.#emit(event);
  }
}
