import type { Traffic } from "../../../protocol/api/activity.ts";
import { ApiError } from "../../../protocol/api/errors.ts";
import { CLOSE } from "../../../protocol/handshake.ts";
import { MAX_AGENT_CONNECTIONS, SESSION_HOLD_MS } from "../../../protocol/limits.ts";
import type { Notice } from "../../../protocol/notices.ts";
import type { PolicyStore } from "../../access/policy-store.ts";
import { acceptSocket } from "../../runtime/sockets.ts";
import { Stored } from "../../runtime/stored.ts";
import { credentialOf, refusalOfAgent, requireMayAttach } from "./agent-access.ts";
import { AgentSession, type SessionHost } from "./agent-session.ts";
import type { AgentAttachment, Saved, SharedState } from "./attachments.ts";
import type { AttachCall } from "./calls.ts";
import { rulesNoticeFor } from "./rules-notice.ts";

/** This is stored, so that after a reset the object knows whether to expect its agents back. */
interface Attendance {
  isAttended: boolean;
  lastSeenAt: number | null;
}

export interface AgentsOptions {
  state: DurableObjectState;
  policy: PolicyStore;
  meter: Traffic;
  onLeave: (agent: AgentSession, reason: string) => void;
  onEmpty: () => void;
  onJoin: () => void;
  onReachable: () => void;
}

/** Keeps a tunnel's agent sessions, and chooses the agent for each request. */
export class Agents {
  readonly #options: AgentsOptions;
  readonly #host: SessionHost;
  /**
   * The key is the session's id. The session that was picked last comes last, so equally busy ones
   * take turns.
   */
  readonly #sessions = new Map<string, AgentSession>();
  readonly #attendance: Stored<Attendance>;
  /** After a reset has dropped the sockets, their agents get the usual time to return. */
  #awaitedUntil: number | undefined;

  constructor(options: AgentsOptions, saved: Saved<AgentAttachment>[]) {
    this.#options = options;
    this.#host = {
      ...options,
      onDrain: () => this.#updateRules(),
      onLeave: (agent, reason) => this.#noteLeave(agent, reason),
    };
    this.#attendance = new Stored<Attendance>(options.state.storage.kv, "attendance", {
      isAttended: false,
      lastSeenAt: null,
    });
    for (const attachment of saved) this.#add(attachment.call, attachment);
    if (saved.length === 0 && this.#attendance.value.isAttended) {
      this.#awaitedUntil = Date.now() + SESSION_HOLD_MS;
    }
  }

  get all(): AgentSession[] {
    return [...this.#sessions.values()];
  }

  get online(): AgentSession[] {
    return this.all.filter((agent) => agent.socket);
  }

  /** The agents that are online and take new requests. */
  get serving(): AgentSession[] {
    return this.online.filter((agent) => !agent.isDraining);
  }

  /** Whether an agent is online or may return in time, so that a request is worth keeping. */
  get areExpected(): boolean {
    return this.#awaitedUntil !== undefined || this.all.some((agent) => !agent.isDraining);
  }

  /** Whether a request sent now could be answered soon. */
  get canDeliver(): boolean {
    return this.serving.some((agent) => !agent.isDoubtful);
  }

  get lastSeenAt(): number | null {
    const times = this.all.map((agent) => agent.lastSeenAt);
    return times.length > 0 ? Math.max(...times) : this.#attendance.value.lastSeenAt;
  }

  /** When the first of the agents' tokens or lifetimes ends. */
  get nextExpiry(): number {
    const { current, rules } = this.#options.policy;
    const times = this.all.flatMap(({ call, endsAt }) => [
      credentialOf(current, call)?.expiresAt ?? Infinity,
      rules.lifetimeEndsAt ?? Infinity,
      endsAt,
    ]);
    return Math.min(...times);
  }

  get canHibernate(): boolean {
    return this.#awaitedUntil === undefined && this.all.every((agent) => agent.canHibernate);
  }

  bySession(id: string): AgentSession | undefined {
    return this.#sessions.get(id);
  }

  bySocket(socket: WebSocket): AgentSession | undefined {
    return this.all.find((agent) => agent.socket === socket);
  }

  /** Starts or resumes a session, and returns the agent's end of its socket. Throws `ApiError`. */
  async attach(call: AttachCall): Promise<WebSocket> {
    const { hello } = call;
    requireMayAttach(this.#options.policy, call);
    this.review(Date.now());
    const startedAt = Date.now();
    if (hello.received === undefined && !hello.replace) {
      await Promise.all(this.#rivalsOf(hello).map((rival) => rival.probe()));
    }

    // Nothing is awaited from here on. So when two agents arrive together, the second sees the first.
    requireMayAttach(this.#options.policy, call);
    const offset = hello.received ?? 0;
    const known = this.#sessions.get(hello.session);
    const canResume =
      known?.call.credential === call.credential && known.session.link.canResumeFrom(offset);
    if (known ? !canResume : hello.received !== undefined) {
      throw new ApiError("session_lost", "The edge no longer has this session.");
    }
    const { policy } = this.#options;
    const earlierRules = known ? [] : policy.agentRules;
    const agent = known ?? this.#admit(call, startedAt);
    const { socket, client } = acceptSocket(this.#options.state);
    agent.greet(socket, offset, rulesNoticeFor(policy, call.rules, earlierRules));
    return client;
  }

  /** Dismisses the agents that the policy no longer allows. Returns whether there were any. */
  enforcePolicy(): boolean {
    const agents = this.all;
    for (const agent of agents) {
      const reason = refusalOfAgent(this.#options.policy.current, agent.call);
      if (reason) agent.dismiss(reason);
      else this.#enforceLifetime(agent, Date.now());
    }
    this.#tellRules();
    return agents.some((agent) => agent.hasEnded);
  }

  /** Sends a notice to each agent once, however many connections it has. */
  notify(notice: Notice): void {
    for (const agent of this.onePerProcess) agent.notify(notice);
  }

  get onePerProcess(): AgentSession[] {
    return [...new Map(this.online.map((agent) => [agent.hello.agent, agent])).values()];
  }

  /** Returns the least busy agent that can take a request now. Those in `tried` come last. */
  pick(tried?: Set<string>): AgentSession | undefined {
    let best: AgentSession | undefined;
    for (const agent of this.#sessions.values()) {
      if (!agent.socket || agent.isDraining || agent.session.isCongested) continue;
      if (!best || load(agent, tried) < load(best, tried)) best = agent;
    }
    if (best && this.#sessions.size > 1) {
      this.#sessions.delete(best.hello.session);
      this.#sessions.set(best.hello.session, best);
    }
    return best;
  }

  review(now: number): void {
    for (const agent of this.#sessions.values()) {
      // The alarm may be late, and no request must reach the app after the end.
      this.#enforceLifetime(agent, now);
      agent.review(now);
    }
    if (this.#awaitedUntil !== undefined && now >= this.#awaitedUntil)
      this.#noteEmpty(this.lastSeenAt);
  }

  sweep(now: number): void {
    for (const agent of this.#sessions.values()) agent.chaseAcknowledgement(now);
  }

  /** Drops the connections that do not answer a probe. Returns whether any is left. */
  async confirm(): Promise<boolean> {
    const startedAt = Date.now();
    await Promise.all(this.all.map((agent) => agent.probe()));
    for (const agent of this.all)
      if (!agent.heardSince(startedAt)) agent.end({ code: CLOSE.done, reason: "" });
    return this.#sessions.size > 0;
  }

  save(shared: SharedState): void {
    for (const agent of this.#sessions.values()) agent.saveWith(shared);
  }

  #enforceLifetime(agent: AgentSession, now: number): void {
    const savedEnd = this.#options.policy.rules.lifetimeEndsAt;
    if (now >= agent.endsAt || (savedEnd !== undefined && now >= savedEnd))
      agent.dismiss("lifetime_over");
  }

  /** Returns the other agents that cannot share the tunnel with this one. */
  #rivalsOf(hello: AttachCall["hello"]): AgentSession[] {
    return this.all.filter(
      (other) =>
        !other.isDraining && other.hello.agent !== hello.agent && !(other.hello.pool && hello.pool),
    );
  }

  #admit(call: AttachCall, probedAt: number): AgentSession {
    const { hello } = call;
    const rivals = this.#rivalsOf(hello);
    if (!hello.replace && rivals.some((rival) => rival.heardSince(probedAt))) {
      throw new ApiError("tunnel_in_use", "Another agent is serving this tunnel.");
    }
    if (this.#sessions.size - rivals.length >= MAX_AGENT_CONNECTIONS) {
      const message = `A tunnel takes at most ${MAX_AGENT_CONNECTIONS} connections.`;
      throw new ApiError("too_many_agents", message);
    }
    const agent = this.#add(call);
    this.#awaitedUntil = undefined;
    try {
      this.#attendance.value = { isAttended: true, lastSeenAt: Date.now() };
      for (const rival of rivals) rival.dismiss("replaced");
      this.#updateRules();
    } catch (error) {
      // A write has failed. The agent's next attempt must not resume a session whose rules are not in force.
      this.#sessions.delete(hello.session);
      throw error;
    }
    this.#options.onJoin();
    return agent;
  }

  #add(call: AttachCall, saved?: Saved<AgentAttachment>): AgentSession {
    const agent = new AgentSession(this.#host, call, saved);
    this.#sessions.set(call.hello.session, agent);
    return agent;
  }

  /** The rules of every agent that takes new requests are enforced. */
  #updateRules(): void {
    const serving = this.all.filter((agent) => !agent.isDraining);
    this.#options.policy.setAgentRules(serving.map(({ call }) => call.rules));
    this.#tellRules();
  }

  #tellRules(): void {
    for (const agent of this.online) {
      if (!agent.isDraining)
        agent.tellRules(rulesNoticeFor(this.#options.policy, agent.call.rules));
    }
  }

  #noteLeave(agent: AgentSession, reason: string): void {
    if (agent.hasEnded) this.#sessions.delete(agent.hello.session);
    if (this.#sessions.size === 0) this.#noteEmpty(agent.lastSeenAt);
    this.#updateRules();
    this.#options.onLeave(agent, reason);
  }

  #noteEmpty(lastSeenAt: number | null): void {
    this.#awaitedUntil = undefined;
    this.#attendance.value = { isAttended: false, lastSeenAt };
    this.#options.onEmpty();
  }
}

function load(agent: AgentSession, tried: Set<string> | undefined): number {
  if (tried?.has(agent.hello.agent)) return Infinity;
  return agent.isDoubtful ? Number.MAX_SAFE_INTEGER : agent.requests;
}
