import { EventEmitter, once } from "node:events";
import type { Protocol } from "../../protocol/protocols.ts";
import { Agent, type AgentOptions } from "../agent/agent.ts";
import type { AgentEvent, OnlineEvent } from "../agent/events.ts";
import { LifetimeOver } from "../agent/lifetime.ts";
import { asFailure, Failure } from "../base/failure.ts";
import type { Tunnel, TunnelEvents, TunnelListener } from "./types.ts";

/** Wraps an agent in the `Tunnel` interface that the library gives to programs. */
export class RunningTunnel implements Tunnel {
  readonly closed: Promise<void>;
  /** What the agent has warned of in the rules, such as fewer protections than before. */
  readonly ruleWarnings: string[] = [];
  readonly #agent: Agent;
  readonly #unheardHints: string[];
  readonly #events = new EventEmitter();
  #online: OnlineEvent;
  #isClosing = false;

  private constructor(
    agent: Agent,
    running: Promise<void>,
    online: OnlineEvent,
    earlyHints: string[],
  ) {
    this.#agent = agent;
    this.#online = online;
    // Hints are kept until there is a listener for them. The agent limits their number.
    this.#unheardHints = earlyHints;
    this.#events.on("newListener", (name) => {
      if (name === "hint")
        queueMicrotask(() => {
          for (const message of this.#unheardHints.splice(0)) this.#emit("hint", { message });
        });
    });
    this.closed = running
      .catch((error: unknown) => {
        if (error instanceof LifetimeOver) return this.#emit("hint", { message: error.message });
        this.#emit("error", asFailure(error));
        throw asFailure(error);
      })
      .finally(() => this.#emit("offline", undefined));
    // A program that ignores `closed` must not crash with an unhandled rejection.
    this.closed.catch(() => {});
  }

  static async open(
    options: AgentOptions,
    { timeoutMs, signal }: { timeoutMs: number; signal?: AbortSignal },
  ): Promise<RunningTunnel> {
    signal?.throwIfAborted();
    let tunnel: RunningTunnel | undefined;
    let lastFailure = "";
    const hints: string[] = [];
    const agent = new Agent(options, (event) => {
      if (tunnel) tunnel.#relay(event);
      else if (event.event === "online")
        events.emit("open", (tunnel = new RunningTunnel(agent, running, event, hints)));
      else if (event.event === "reconnecting")
        lastFailure = [event.reason, event.advice].filter(Boolean).join(" ");
      else if (event.event === "hint") hints.push(event.message);
    });
    const events = new EventEmitter();
    const stop = (): void => (tunnel ? void tunnel.close() : agent.close());
    const timer = setTimeout(stop, timeoutMs);
    signal?.addEventListener("abort", stop);
    const running: Promise<void> = agent
      .run()
      .finally(() => signal?.removeEventListener("abort", stop));
    await Promise.race([running, once(events, "open")]).finally(() => clearTimeout(timer));
    if (!tunnel) {
      signal?.throwIfAborted();
      throw new Failure(
        "timeout",
        `The tunnel was not online within ${timeoutMs / 1000} s.`,
        lastFailure || undefined,
      );
    }

    return tunnel;
  }

  get online(): OnlineEvent {
    return this.#online;
  }

  get id(): string {
    return this.#online.id;
  }

  get name(): string {
    return this.#online.name;
  }

  get url(): string {
    return this.#online.url;
  }

  get protocol(): Protocol {
    return this.#online.protocol;
  }

  get connect(): string | undefined {
    return this.#online.connect;
  }

  on<Name extends keyof TunnelEvents>(name: Name, listener: TunnelListener<Name>): this {
    this.#events.on(name, listener);
    return this;
  }

  once<Name extends keyof TunnelEvents>(name: Name, listener: TunnelListener<Name>): this {
    this.#events.once(name, listener);
    return this;
  }

  off<Name extends keyof TunnelEvents>(name: Name, listener: TunnelListener<Name>): this {
    this.#events.off(name, listener);
    return this;
  }

  close(): Promise<void> {
    // A second call to the agent would cut running requests short.
    if (!this.#isClosing) this.#agent.close();
    this.#isClosing = true;
    return this.closed.catch(() => {});
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  #relay(event: AgentEvent): void {
    if (event.event === "online") this.#online = event;
    if (event.event === "hint" && event.about === "rules") this.ruleWarnings.push(event.message);
    if (event.event === "rules") this.#online = { ...this.#online, ...event, event: "online" };
    else if (event.event === "hint" && this.#events.listenerCount("hint") === 0)
      this.#unheardHints.push(event.message);
    else if (event.event !== "debug") this.#emit(event.event, event);
  }

  /** Listeners run in a microtask, so that one that throws cannot interrupt the agent. */
  #emit<Name extends keyof TunnelEvents>(name: Name, event: TunnelEvents[Name]): void {
    if (this.#events.listenerCount(name) > 0) queueMicrotask(() => this.#events.emit(name, event));
  }
}
