import { randomUUID } from "node:crypto";
import type { WebSocket } from "ws";
import { describeNearQuota } from "../../protocol/api/quotas.ts";
import { describeBacklogAtStart, describeSetAside } from "../../protocol/formats/inbox.ts";
import type { Hello } from "../../protocol/handshake.ts";
import type { InboxNotice, Notice, RulesNotice } from "../../protocol/notices.ts";
import { takesPeers } from "../../protocol/protocols.ts";
import { accessOf, type RuleSource } from "../../protocol/rule-sources.ts";
import type { Rules } from "../../protocol/rules.ts";
import { describeShedding } from "../../protocol/shedding.ts";
import { EdgeRefusal } from "../api/edge-errors.ts";
import { Failure } from "../base/failure.ts";
import { VERSION } from "../base/version.ts";
import { Connection, Dismissed } from "./connection.ts";
import { Dispatcher, type DispatcherOptions } from "./dispatcher.ts";
import { openAgentSocket } from "./edge-socket.ts";
import type { AgentEvent, Emit } from "./events.ts";
import { olderEdgeWarnings } from "./header-edits.ts";
import { AgentAge, LifetimeOver } from "./lifetime.ts";
import { assumedSources, onlineEvent } from "./online-event.ts";
import { Router } from "./router.ts";
import { ruleWarnings, type WebhookSecret } from "./rule-warnings.ts";
import type { SocketDispatcher, SocketOptions } from "./sockets/socket-dispatcher.ts";
import { isApp, protocolOf } from "./target.ts";
import { TunnelClaim, type ClaimedTunnel, type ClaimOptions } from "./tunnel-claim.ts";
import { unenforcedRulesFailure, unknownRuleWarnings } from "./unknown-rules.ts";
import { watchForWake } from "./wake-watch.ts";

/** Limits how many hints are remembered, because a visitor can vary their text through `Host`. */
const MAX_HINTS = 50;

export interface AgentOptions
  extends
    DispatcherOptions,
    Omit<SocketOptions, "target">,
    Omit<ClaimOptions, "protocol" | "isPublic"> {
  rules: Rules;
  /** The agent warns of those that no rule in force needs. */
  webhookSecrets?: WebhookSecret[];
  /** Warnings about the options, which the agent gives as hints once it is online. */
  warnings?: string[];
  /** How many connections to open. */
  count: number;
  pool: boolean;
  replace: boolean;
  reconnect: boolean;
  /** Unless this is false, the agent offers to compress what crosses a slow link. */
  compress?: boolean;
  /** Agents with one id do not compete for a tunnel. */
  agentId?: string;
  /** If the tunnel's record has a port, the agent uses it instead of the target's port. */
  followsRecordPort?: boolean;
  /** Nobody is watching, so the agent retries even a bad certificate on its first connection. */
  isUnattended?: boolean;
}

/** Serves one tunnel: claims its name, stays connected, and relays its streams to the apps. */
export class Agent {
  readonly #id: string;
  readonly #options: AgentOptions;
  readonly #emit: Emit;
  #dispatcher: Dispatcher | SocketDispatcher | undefined;
  readonly #connections: Connection[];
  readonly #givenHints = new Set<string>();
  readonly #tunnelClaim: TunnelClaim;
  #tunnel: ClaimedTunnel | undefined;
  #rules: RulesNotice | undefined;
  /** The rules that came on the newest connection. After a rollback, the earlier ones say nothing. */
  #confirmedRules: RulesNotice | undefined;
  /** Why the agent stopped itself. */
  #failure: Failure | undefined;
  readonly #age = new AgentAge();
  #isOnline = false;
  #hasBeenOnline = false;
  #knowsBacklog = false;
  #quotaWarningDay: number | undefined;

  constructor(options: AgentOptions, emit: Emit) {
    this.#id = options.agentId ?? randomUUID();
    this.#options = options;
    this.#emit = emit;
    const aliases = [
      ...new Set([...options.aliases, ...options.routes.flatMap((route) => route.hostname ?? [])]),
    ];
    this.#tunnelClaim = new TunnelClaim(
      {
        ...options,
        aliases,
        protocol: protocolOf(options.target),
        isPublic: options.rules.public ?? false,
      },
      (message) => this.#relayEvent({ event: "hint", message }),
    );
    this.#connections = Array.from(
      { length: options.count },
      () =>
        new Connection({
          open: (identity, signal) => this.#open(identity, signal),
          onStream: (stream, head) =>
            this.#dispatcher?.accept(stream, head, this.#tunnel ?? { id: "", url: "" }),
          onNotice: (notice) => this.#handleNotice(notice),
          onOnline: () => this.#handleOnline(),
          onFailure: (failure, delayMs) => this.#handleFailure(failure, delayMs),
        }),
    );
  }

  /** Resolves after `close`. Rejects with a `Failure` if retrying cannot help, or with `LifetimeOver`. */
  async run(): Promise<void> {
    const stopWatching = watchForWake(() => {
      for (const connection of this.#connections) connection.refresh();
    });
    const runs = this.#connections.map((connection) => connection.run());
    try {
      await Promise.all(runs);
      if (this.#failure) throw this.#failure;
    } finally {
      stopWatching();
      this.close();
      await Promise.allSettled(runs);
      await this.#dispatcher?.close();
    }
  }

  /** Gives running requests a short time to finish. A second call stops waiting for them. */
  close(): void {
    for (const connection of this.#connections) connection.close();
  }

  async #open(
    identity: Pick<Hello, "session" | "received">,
    signal: AbortSignal,
  ): Promise<WebSocket> {
    const claim = this.#tunnelClaim.tunnel(signal);
    const { id, generation } = (this.#tunnel = await claim);
    const dispatcher = this.#dispatcher ?? (await this.#makeDispatcher(this.#tunnel));
    this.#dispatcher ??= dispatcher;
    const { pool, replace, timeoutMs, rules } = this.#options;
    const hello: Hello = {
      ...identity,
      agent: this.#id,
      version: VERSION,
      protocol: protocolOf(this.#options.target),
      generation,
      pool,
      // This is sent only once. Otherwise two agents with --replace would replace each other
      // forever.
      replace: replace && !this.#hasBeenOnline,
      timeoutMs,
      rules,
      ageMs: this.#age.ms,
      notices: true,
      watchesApps: true,
      brotli: this.#options.compress ?? true,
    };
    try {
      const socket = await openAgentSocket(this.#tunnelClaim.edge, id, hello, signal);
      this.#confirmedRules = undefined;
      return socket;
    } catch (error) {
      if (!(error instanceof EdgeRefusal) || error.code !== "not_found") throw error;
      // The record expired during a long absence, or the edge lost its data. The name may be free.
      this.#tunnelClaim.forget(claim);
      throw new Failure("tunnel_gone", "The edge no longer has this tunnel.");
    }
  }

  async #makeDispatcher({ name, port }: ClaimedTunnel): Promise<Dispatcher | SocketDispatcher> {
    const { target: given, followsRecordPort } = this.#options;
    const target = followsRecordPort && port && isApp(given) ? { ...given, port } : given;
    const [options, emit] = [
      { ...this.#options, target },
      (event: AgentEvent) => this.#relayEvent(event),
    ];
    const onAppBack = (): void => {
      for (const connection of this.#connections) connection.sayReachable();
    };
    if (!isApp(target) || !takesPeers(target.scheme))
      return new Dispatcher(options, { emit, onAppBack, rulesInForce: () => this.#rulesInForce() });
    const { SocketDispatcher } = await import("./sockets/socket-dispatcher.ts");
    return SocketDispatcher.create({ ...options, target }, options.name ?? name, emit);
  }

  #rulesInForce(): RuleSource[] {
    if (this.#rules) return this.#rules.sources;
    const { rules, edge } = this.#options;
    return this.#tunnel ? assumedSources(this.#tunnel, rules, edge) : [];
  }

  #handleOnline(): void {
    this.#failure ??= unenforcedRulesFailure(this.#options.rules, this.#confirmedRules);
    if (this.#failure) {
      // The second call ends the sessions at once, before they can bring a request.
      this.close();
      return this.close();
    }
    if (this.#isOnline || !this.#tunnel) return;
    this.#age.start();
    const rules = this.#rules ?? { sources: this.#rulesInForce(), warnings: [] };
    const routes = this.#dispatcher?.describe(this.#tunnel) ?? [];
    this.#isOnline = this.#hasBeenOnline = true;
    this.#knowsBacklog = false;
    this.#emit(onlineEvent(this.#tunnel, this.#options, routes, rules.sources));
    this.#warnAbout(rules);
  }

  #handleNotice({ rules, refusals = [], inbox, shedding, nearQuota }: Notice): void {
    if (nearQuota && nearQuota.day !== this.#quotaWarningDay) {
      this.#quotaWarningDay = nearQuota.day;
      this.#emit({ event: "hint", message: describeNearQuota(nearQuota.meter) });
    }
    if (shedding) this.#relayEvent({ event: "hint", message: describeShedding(shedding) });
    if (inbox) this.#reportInbox(inbox);
    for (const refusal of refusals) this.#emit({ event: "refused", time: new Date(), ...refusal });
    if (!rules) return;
    const isChange = JSON.stringify(rules.sources) !== JSON.stringify(this.#rules?.sources);
    this.#rules = this.#confirmedRules = rules;
    if (!this.#isOnline) return;
    const access = accessOf(protocolOf(this.#options.target), rules.sources);
    if (isChange) this.#emit({ event: "rules", rulesInForce: rules.sources, access });
    this.#warnAbout(rules);
  }

  #reportInbox({ justSetAside, ...backlog }: InboxNotice): void {
    if (!this.#tunnel) return;
    const { name } = this.#tunnel;
    for (const request of justSetAside ?? [])
      this.#emit({ event: "inbox", ...backlog, request, message: describeSetAside(request, name) });
    // The edge tells the backlog for each new connection, and once is enough.
    if (justSetAside || this.#knowsBacklog) return;
    this.#knowsBacklog = true;
    const message = describeBacklogAtStart(backlog, name);
    if (message) this.#emit({ event: "inbox", ...backlog, message });
  }

  #warnAbout(rules: RulesNotice): void {
    const { target, webhookSecrets, warnings = [] } = this.#options;
    const messages = [
      ...warnings,
      ...unknownRuleWarnings(this.#options.rules, this.#rules),
      ...(this.#rules ? [] : olderEdgeWarnings(this.#options.responseEdits, rules.sources)),
      ...ruleWarnings(protocolOf(target), rules, webhookSecrets),
      ...new Router(this.#options).warningsAbout(rules.sources),
    ];
    for (const message of messages) this.#relayEvent({ event: "hint", message, about: "rules" });
  }

  #handleFailure(failure: Failure, delayMs: number): void {
    if (this.#isLifetimeOver(failure)) throw new LifetimeOver();
    if (this.#isFinal(failure)) throw failure;
    this.#isOnline = this.#connections.some((connection) => connection.isOnline);
    const { message, advice } = failure;
    if (this.#isOnline)
      this.#emit({ event: "debug", message: `One connection is down. ${message}` });
    else this.#emit({ event: "reconnecting", reason: message, advice, delayMs });
  }

  /** An agent that cannot reach the edge goes by its own clock. */
  #isLifetimeOver({ code }: Failure): boolean {
    const { lifetimeMs = Infinity } = this.#options.rules;
    return this.#hasBeenOnline && (code === "lifetime_over" || this.#age.ms >= lifetimeMs);
  }

  #isFinal(failure: Failure): boolean {
    if (!this.#options.reconnect || failure instanceof Dismissed) return true;
    if (failure instanceof EdgeRefusal) return failure.isFinal;
    // After the first connection, a bad certificate is probably a hotel's login page, so we retry.
    if (failure.code === "untrusted_certificate")
      return !this.#hasBeenOnline && !this.#options.isUnattended;
    return ["invalid_token", "invalid_proxy", "invalid_certificate", "no_token"].includes(
      failure.code,
    );
  }

  #relayEvent(event: AgentEvent): void {
    if (event.event === "hint") {
      if (this.#givenHints.has(event.message) || this.#givenHints.size >= MAX_HINTS) return;
      this.#givenHints.add(event.message);
    }
    this.#emit(event);
  }
}
