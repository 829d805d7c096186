import { ApiError } from "../../protocol/api/errors.ts";
import { CLOSE, type Dismissal, type Hello } from "../../protocol/handshake.ts";
import { MAX_AGENT_CONNECTIONS, SESSION_HOLD_MS } from "../../protocol/limits.ts";
import { Stored } from "../stored.ts";
import { AgentSession } from "./agent-session.ts";
import type { AgentAttachment, Saved, SharedState } from "./attachments.ts";
import { acceptSocket } from "./sockets.ts";

/** The sessions of one tunnel: who may join, who gets the next request, and who has gone. */
export class Agents {
  readonly #state: DurableObjectState;
  readonly #onEmpty: () => void;
  /** By session id. The one that was picked last comes last, so that equals take turns. */
  readonly #sessions = new Map<string, AgentSession>();
  /** When the last agent left, or null while there is one. */
  readonly #leftAt: Stored<number | null>;
  /** After a reset has dropped the sockets, their agents get the usual time to return. */
  #awaitedUntil: number | undefined;

  constructor(state: DurableObjectState, saved: Saved<AgentAttachment>[], onEmpty: () => void) {
    this.#state = state;
    this.#onEmpty = onEmpty;
    this.#leftAt = new Stored<number | null>(state.storage.kv, "agentLeftAt", 0);
    for (const attachment of saved) this.#add(attachment.hello, attachment);
    if (saved.length === 0 && this.#leftAt.value === null) {
      this.#awaitedUntil = Date.now() + SESSION_HOLD_MS;
    }
  }

  /** Whether an agent is online or may return in time, so that a request is worth keeping. */
  get areExpected(): boolean {
    return this.#awaitedUntil !== undefined || this.#all().some((agent) => !agent.isDraining);
  }

  get lastSeenAt(): number {
    return this.#leftAt.value ?? Date.now();
  }

  get canHibernate(): boolean {
    return this.#awaitedUntil === undefined && this.#all().every((agent) => agent.canHibernate);
  }

  bySession(id: string): AgentSession | undefined {
    return this.#sessions.get(id);
  }

  bySocket(socket: WebSocket): AgentSession | undefined {
    return this.#all().find((agent) => agent.socket === socket);
  }

  /** Starts or resumes a session, and gives the agent's end of its socket. Throws `ApiError`. */
  async attach(hello: Hello): Promise<WebSocket> {
    this.review(Date.now());
    const startedAt = Date.now();
    if (hello.received === undefined && !hello.replace) {
      await Promise.all(this.#rivalsOf(hello).map((rival) => rival.probe()));
    }

    // Nothing is awaited from here on, so of two newcomers the second finds the first.
    const offset = hello.received ?? 0;
    const known = this.#sessions.get(hello.session);
    if (known ? !known.session.link.canResumeFrom(offset) : hello.received !== undefined) {
      throw new ApiError("session_lost", "The edge no longer has this session.");
    }
    const agent = known ?? this.#admit(hello, startedAt);
    const { socket, client } = acceptSocket(this.#state);
    agent.connect(socket, offset);
    return client;
  }

  /** The least busy agent that can take a request now. */
  pick(): AgentSession | undefined {
    let best: AgentSession | undefined;
    for (const agent of this.#sessions.values()) {
      if (!agent.socket || agent.isDraining || agent.session.isCongested) continue;
      if (!best || load(agent) < load(best)) best = agent;
    }
    if (best && this.#sessions.size > 1) {
      this.#sessions.delete(best.hello.session);
      this.#sessions.set(best.hello.session, best);
    }
    return best;
  }

  review(now: number): void {
    for (const agent of this.#sessions.values()) agent.review(now);
    if (this.#awaitedUntil !== undefined && now >= this.#awaitedUntil) this.#noteEmpty();
  }

  sweep(now: number): void {
    for (const agent of this.#sessions.values()) agent.chaseAcknowledgement(now);
  }

  dismissAll(reason: Dismissal): void {
    for (const agent of this.#all()) agent.end({ code: CLOSE.dismissed, reason });
  }

  save(shared: SharedState): void {
    for (const agent of this.#sessions.values()) agent.save(shared);
  }

  #all(): AgentSession[] {
    return [...this.#sessions.values()];
  }

  #rivalsOf(hello: Hello): AgentSession[] {
    return this.#all().filter(
      (other) =>
        !other.isDraining && other.hello.agent !== hello.agent && !(other.hello.pool && hello.pool),
    );
  }

  #admit(hello: Hello, probedAt: number): AgentSession {
    const rivals = this.#rivalsOf(hello);
    if (!hello.replace && rivals.some((rival) => rival.heardSince(probedAt))) {
      throw new ApiError("tunnel_in_use", "Another agent is serving this tunnel.");
    }
    if (this.#sessions.size - rivals.length >= MAX_AGENT_CONNECTIONS) {
      const message = `A tunnel takes at most ${MAX_AGENT_CONNECTIONS} connections.`;
      throw new ApiError("too_many_agents", message);
    }
    const agent = this.#add(hello);
    this.#awaitedUntil = undefined;
    this.#leftAt.value = null;
    const reason: Dismissal = "replaced";
    for (const rival of rivals) rival.end({ code: CLOSE.dismissed, reason });
    return agent;
  }

  #add(hello: Hello, saved?: Saved<AgentAttachment>): AgentSession {
    const onEnd = (): void => {
      this.#sessions.delete(hello.session);
      if (this.#sessions.size === 0) this.#noteEmpty();
    };
    const agent = new AgentSession(this.#state, hello, onEnd, saved);
    this.#sessions.set(hello.session, agent);
    return agent;
  }

  #noteEmpty(): void {
    this.#awaitedUntil = undefined;
    this.#leftAt.value = Date.now();
    this.#onEmpty();
  }
}

function load(agent: AgentSession): number {
  return agent.isDoubtful ? Number.MAX_SAFE_INTEGER : agent.requests;
}
