import { randomUUID } from "node:crypto";
import { Agent, type AgentOptions } from "../agent/agent.ts";
import { LifetimeOver } from "../agent/lifetime.ts";
import { formatTarget } from "../agent/target.ts";
import { withAdvice } from "../api/edge-errors.ts";
import { asFailure } from "../base/failure.ts";
import type { Observers } from "../run/observers.ts";

/** A tunnel that should be running. */
export interface DesiredTunnel {
  name: string;
  inspects: boolean;
  /** Two entries with the same identity are the same tunnel on the edge. */
  identity: string;
  /** If this has not changed, the tunnel needs no restart. */
  fingerprint: string;
  options: AgentOptions;
}

interface Running extends DesiredTunnel {
  agent: Agent;
  done: Promise<void>;
  /** A reload starts a failed tunnel again, but not one that has expired. */
  state: "running" | "failed" | "expired";
}

/** Starts, replaces and stops agents so that they match the list of desired tunnels. */
export class TunnelSet {
  readonly #observers: Observers;
  readonly #onFailure: () => void;
  /** All agents share this id, so that a tunnel's new agent can connect beside its old one. */
  readonly #agentId = randomUUID();
  /** This includes the agents that are still finishing their requests. */
  readonly #alive = new Set<Running>();
  #current: Running[] = [];

  constructor(observers: Observers, onFailure: () => void) {
    this.#observers = observers;
    this.#onFailure = onFailure;
  }

  get hasAllFailed(): boolean {
    return this.#current.length > 0 && this.#current.every(({ state }) => state !== "running");
  }

  get hasAllExpired(): boolean {
    return this.#current.length > 0 && this.#current.every(({ state }) => state === "expired");
  }

  /** Changes only the tunnels that differ, and retries those that have failed. */
  apply(list: DesiredTunnel[]): void {
    const spare = new Set(this.#current);
    const take = (test: (running: Running) => boolean): Running | undefined => {
      const found = [...spare].find(test);
      if (found) spare.delete(found);
      return found;
    };
    const unchanged = list.map((wanted) =>
      take(({ fingerprint, state }) => fingerprint === wanted.fingerprint && state !== "failed"),
    );
    const replaced = list.map((wanted, index) =>
      unchanged[index] ? undefined : take(({ identity }) => identity === wanted.identity),
    );

    for (const gone of spare) {
      gone.agent.close();
      this.#observers.notify((observer) => observer.stopped?.(gone.name));
    }
    this.#rename(
      list.flatMap(({ name }, index) =>
        [unchanged[index] ?? replaced[index]].flatMap((kept) =>
          kept ? [[kept, name] as const] : [],
        ),
      ),
    );
    // Removed tunnels must stop first, because they may hold a name or a place in a quota.
    const cleared = Promise.all(Array.from(spare, ({ done }) => done));
    this.#current = list.map(
      (wanted, index) => unchanged[index] ?? this.#start(wanted, replaced[index], cleared),
    );
  }

  /** Stops all agents. A second call stops waiting for running requests. */
  async close(): Promise<void> {
    for (const { agent } of this.#alive) agent.close();
    await Promise.all(Array.from(this.#alive, ({ done }) => done));
    for (const { name } of this.#current.splice(0))
      this.#observers.notify((observer) => observer.stopped?.(name));
  }

  /** Renames in two steps, through temporary names, because two tunnels may swap their names. */
  #rename(pairs: (readonly [Running, string])[]): void {
    const moves = pairs.filter(([running, name]) => running.name !== name);
    for (const suffix of ["\0", ""]) {
      for (const [running, name] of moves) {
        const from = running.name;
        running.name = name + suffix;
        this.#observers.notify((observer) => observer.renamed?.(from, running.name));
      }
    }
  }

  /** The old agent keeps serving until the new one has heard from the edge, so there is no gap. */
  #start(
    wanted: DesiredTunnel,
    predecessor: Running | undefined,
    cleared: Promise<unknown>,
  ): Running {
    let toClose = predecessor;
    const closePredecessor = (): void => {
      toClose?.agent.close();
      toClose = undefined;
    };
    const agent = new Agent({ ...wanted.options, agentId: this.#agentId }, (event) => {
      if (event.event === "online" || event.event === "reconnecting") closePredecessor();
      if (event.event === "request" || this.#current.includes(running)) {
        this.#observers.notify((observer) => observer.event?.(running.name, event));
      }
    });
    const done = (predecessor ? Promise.resolve() : cleared)
      .then(() => agent.run())
      .catch((error: unknown) => this.#fail(running, error))
      .finally(() => {
        closePredecessor();
        this.#alive.delete(running);
      });
    const running: Running = { ...wanted, agent, done, state: "running" };
    this.#alive.add(running);
    this.#observers.notify((observer) =>
      observer.started?.(wanted.name, formatTarget(wanted.options.target), wanted.inspects),
    );
    return running;
  }

  #fail(running: Running, error: unknown): void {
    if (!this.#current.includes(running)) return;
    running.state = error instanceof LifetimeOver ? "expired" : "failed";
    const failure = asFailure(
      withAdvice(error, ({ suggestions }) => ({
        name_taken: `These are free: ${suggestions.join(", ")}.`,
        tunnel_in_use: "Give it replace: true, pool: true, or another subdomain.",
      })),
    );
    this.#observers.notify((observer) => observer.failed?.(running.name, failure));
    this.#onFailure();
  }
}
