import { ApiError } from "../../protocol/api/errors.ts";
import { type Dismissal, DISMISSALS, type Rules } from "../../protocol/handshake.ts";
import { strictest } from "../gate/gate.ts";
import type { Attendee, Report } from "../presence/report.ts";
import { Stored } from "../stored.ts";
import type { AgentSession } from "./agent-session.ts";
import type { AttachCall } from "./calls.ts";
import type { Credential, Policy } from "./policy.ts";

/** The object's copy of its policy, the rules that its agent brought, and what follows from them. */
export class HeldPolicy {
  readonly #policy: Stored<Policy | null>;
  readonly #agentRules: Stored<Rules>;
  #rules: Rules | undefined;

  constructor(kv: SyncKvStorage) {
    this.#policy = new Stored<Policy | null>(kv, "policy", null);
    this.#agentRules = new Stored<Rules>(kv, "agentRules", {});
  }

  get current(): Policy | null {
    return this.#policy.value;
  }

  get rules(): Rules {
    return (this.#rules ??= strictest([...(this.current?.rules ?? []), this.#agentRules.value]));
  }

  update(policy: Policy): void {
    if (policy.version <= (this.current?.version ?? 0)) return;
    this.#policy.value = policy;
    this.#rules = undefined;
  }

  setAgentRules(rules: Rules): void {
    this.#agentRules.value = rules;
    this.#rules = undefined;
  }

  /** Shuts out visitors and agents, and keeps what a last report needs. */
  revokeAll(): void {
    if (this.current) this.#policy.value = { ...this.current, names: [], credentials: [] };
  }

  forget(): void {
    this.#policy.value = null;
  }

  /** Throws `ApiError` unless the call may attach now. */
  checkAttach(call: AttachCall): void {
    if (!this.current?.names.length) throw new ApiError("not_found", "There is no such tunnel.");
    const reason = this.#objectionTo(call);
    if (reason) throw new ApiError(reason, DISMISSALS[reason]);
  }

  /** Dismisses the agents that may no longer serve. Gives whether there were any. */
  enforce(agents: AgentSession[]): boolean {
    for (const agent of agents) {
      const reason = this.#objectionTo(agent.call);
      if (reason) agent.dismiss(reason);
    }
    return agents.some((agent) => agent.hasEnded);
  }

  nextExpiry(agents: AgentSession[]): number {
    return Math.min(...agents.map(({ call }) => this.#credentialOf(call)?.expiresAt ?? Infinity));
  }

  attendee({ call, connectedAt }: AgentSession): Attendee {
    const { hello, address } = call;
    const credential = this.#credentialOf(call);
    const [accountId, user] = [credential?.accountId ?? "", credential?.user ?? null];
    return {
      session: hello.session,
      version: hello.version,
      address,
      connectedAt,
      accountId,
      user,
    };
  }

  describe(online: AgentSession[]): Omit<Report, "left" | "traffic"> | undefined {
    if (!this.current) return undefined;
    const { id, name, ownerId, protocol } = this.current;
    return {
      tunnel: { id, name, ownerId, protocol },
      online: online.map((agent) => this.attendee(agent)),
    };
  }

  #credentialOf(call: AttachCall): Credential | undefined {
    return this.current?.credentials.find(({ hash }) => hash === call.credential);
  }

  #objectionTo(call: AttachCall): Exclude<Dismissal, "replaced" | "deleted"> | undefined {
    const [policy, credential] = [this.current, this.#credentialOf(call)];
    if (!policy || !credential) return "revoked";
    if ((credential.expiresAt ?? Infinity) <= Date.now()) return "expired";
    if (!policy.enabled) return "disabled";
    return (call.hello.generation ?? Infinity) < policy.generation ? "closed" : undefined;
  }
}
