import { DurableObject } from "cloudflare:workers";
import { ApiError } from "../../protocol/api/errors.ts";
import type { TunnelStatus } from "../../protocol/api/tunnels.ts";
import { ABNORMAL, TUNNEL_OFFLINE } from "../../protocol/closing.ts";
import { CLOSE, HEARTBEAT, type Hello, type Rules, SUBPROTOCOL } from "../../protocol/handshake.ts";
import { Gate } from "../gate/gate.ts";
import { refusal } from "../gate/refusal.ts";
import { clientAddress, destinationOf, type HostEnv } from "../hosts.ts";
import { soon } from "../soon.ts";
import { Stored } from "../stored.ts";
import { Agents } from "./agents.ts";
import { readSockets } from "./attachments.ts";
import { readAttachCall } from "./calls.ts";
import type { Policy } from "./policy.ts";
import { addVia, describeRequest } from "./request-head.ts";
import { Requests } from "./requests.ts";
import { retire } from "./sockets.ts";
import { StreamIds } from "./stream-ids.ts";
import { VisitorSockets } from "./visitor-sockets.ts";

const SWEEP_INTERVAL_MS = 250;

/**
 * One tunnel: its agents' sockets, its visitors, and the policy between them.
 *
 * Every event ends in `#settle`. While there is unfinished work, that keeps one timer running,
 * which enforces all deadlines and holds off hibernation. When there is none, it stops the timer
 * and writes what is worth knowing into the sockets' attachments.
 */
export class Tunnel extends DurableObject<HostEnv> {
  readonly #policy: Stored<Policy | null>;
  readonly #agentRules: Stored<Rules>;
  readonly #gate: Gate;
  readonly #streamIds: StreamIds;
  readonly #agents: Agents;
  readonly #sockets = new VisitorSockets();
  readonly #requests: Requests;
  #sweeper: ReturnType<typeof setInterval> | undefined;
  #settleIsDue = false;

  constructor(state: DurableObjectState, env: HostEnv) {
    super(state, env);
    const { kv } = state.storage;
    const { agents, visitors, unknown } = readSockets(state);
    const shared = agents[0]?.shared;

    this.#policy = new Stored<Policy | null>(kv, "policy", null);
    this.#agentRules = new Stored<Rules>(kv, "agentRules", {});
    this.#gate = new Gate(shared?.rateLimits);
    this.#streamIds = new StreamIds(kv, shared?.nextStreamId);
    this.#agents = new Agents(state, agents, () => this.#streamIds.release());
    this.#requests = new Requests({
      state,
      agents: this.#agents,
      sockets: this.#sockets,
      streamIds: this.#streamIds,
      onFinish: () => this.#settleSoon(),
    });

    for (const { socket, session, stream } of visitors) {
      const agent = this.#agents.bySession(session);
      if (agent) this.#sockets.add(socket, agent.session.restore(stream), session);
      else unknown.push(socket);
    }
    for (const socket of unknown) retire(socket, TUNNEL_OFFLINE);
    state.setWebSocketAutoResponse(
      new WebSocketRequestResponsePair(HEARTBEAT.request, HEARTBEAT.response),
    );
  }

  override fetch(request: Request): Response | Promise<Response> {
    const call = readAttachCall(request);
    return call ? this.#attach(call.hello) : this.#visit(request);
  }

  override webSocketMessage(socket: WebSocket, message: ArrayBuffer | string): void {
    const visitor = this.#sockets.get(socket);
    if (visitor) visitor.fromVisitor(message);
    else this.#agents.bySocket(socket)?.receive(message);
    this.#settleSoon();
  }

  override webSocketClose(socket: WebSocket, code: number, reason: string): void {
    const agent = this.#agents.bySocket(socket);
    if (!agent) this.#sockets.get(socket)?.shut({ code, reason });
    else if (code === CLOSE.done || code === CLOSE.broken) agent.end({ code, reason });
    else agent.lose();
    this.#settleSoon();
  }

  override webSocketError(socket: WebSocket): void {
    this.webSocketClose(socket, ABNORMAL, "");
  }

  applyPolicy(policy: Policy): void {
    if (policy.version > (this.#policy.value?.version ?? 0)) this.#policy.value = policy;
  }

  /** The tunnel was deleted: sends everyone away and erases the storage. */
  async destroy(): Promise<void> {
    this.#policy.value = null;
    this.#agents.dismissAll("deleted");
    this.#settle();
    await this.ctx.storage.deleteAll();
  }

  status(): TunnelStatus {
    this.#settle();
    return {
      isOnline: this.#agents.areExpected,
      lastSeenAt: this.#agents.lastSeenAt,
      requests: this.#requests.inFlight,
      queued: this.#requests.queued,
      webSockets: this.#sockets.size,
      reservedBytes: this.#requests.creditLentBytes + this.#sockets.backlogBytes,
      isBusy: this.#sweeper !== undefined,
    };
  }

  #visit(request: Request): Response | Promise<Response> {
    const policy = this.#policy.value;
    const visit = destinationOf(request.url, this.env);
    if (visit.to !== "tunnel" || !policy?.names.includes(visit.name))
      return refusal(request, "unknown_tunnel");

    const head = describeRequest(request, visit, clientAddress(request, this.env));
    const rules = this.#agentRules.value;
    const denial = this.#gate.check(head, policy.id, rules);
    if (denial) return refusal(request, denial.code, denial.retryAfterSeconds);

    addVia(head, policy.id);
    return new Promise((respond) => {
      this.#requests.add({ request, head, maxBodyBytes: rules.maxBodyBytes ?? Infinity, respond });
      this.#settle();
    });
  }

  async #attach(hello: Hello): Promise<Response> {
    try {
      if (!this.#policy.value) throw new ApiError("not_found", "There is no such tunnel.");
      const webSocket = await this.#agents.attach(hello);
      this.#agentRules.value = hello.rules;
      this.#streamIds.reserve();
      const headers = { "sec-websocket-protocol": SUBPROTOCOL };
      return new Response(null, { status: 101, webSocket, headers });
    } catch (error) {
      if (error instanceof ApiError) return Response.json(error.body, { status: error.status });
      throw error;
    } finally {
      this.#settleSoon();
    }
  }

  #settleSoon(): void {
    if (this.#settleIsDue) return;
    this.#settleIsDue = true;
    soon(() => this.#settle());
  }

  #settle(): void {
    this.#settleIsDue = false;
    this.#agents.review(Date.now());
    this.#requests.dispatch();

    const hasRequests = this.#requests.inFlight + this.#requests.queued > 0;
    if (hasRequests || !this.#agents.canHibernate || !this.#sockets.canHibernate) {
      this.#sweeper ??= setInterval(() => this.#sweep(), SWEEP_INTERVAL_MS);
      return;
    }
    if (this.#sweeper !== undefined) clearInterval(this.#sweeper);
    this.#sweeper = undefined;
    this.#agents.save({ nextStreamId: this.#streamIds.next, rateLimits: this.#gate.save() });
    this.#sockets.save();
  }

  #sweep(): void {
    const now = Date.now();
    this.#agents.sweep(now);
    this.#requests.sweep(now);
    this.#sockets.sweep(now);
    this.#settle();
  }
}
