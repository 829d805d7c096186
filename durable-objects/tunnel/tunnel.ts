import { DurableObject } from "cloudflare:workers";
import { ApiError } from "../../protocol/api/errors.ts";
import { toTimeOrNull } from "../../protocol/api/fields.ts";
import type { Peer } from "../../protocol/api/peers.ts";
import type { TunnelStatus } from "../../protocol/api/tunnels.ts";
import { ABNORMAL } from "../../protocol/closing.ts";
import { HEARTBEAT } from "../../protocol/handshake.ts";
import type { HeaderList } from "../../protocol/heads.ts";
import type { SignedInVisitor } from "../access/access-endpoints.ts";
import type { Policy } from "../access/policy.ts";
import { journalObject, type ObjectsEnv, presenceObject } from "../env.ts";
import type { QuotaWarning } from "../presence/quota-watch.ts";
import { within } from "../runtime/deadline.ts";
import { catchRefusal, type RpcRefusal } from "../runtime/rpc-refusal.ts";
import { soon } from "../runtime/soon.ts";
import { TunnelParts } from "./parts.ts";
import type { PeerTerms } from "./peers/peer-access.ts";
import type { Copy, Flushed } from "./resend/copier.ts";
import type { Replayed, ReplayCall } from "./resend/replayer.ts";
import { credentialOf } from "./sessions/agent-access.ts";
import { type AttachCall, type DialCall, readCall, upgradeOrRefuse } from "./sessions/calls.ts";
import type { SocketSession } from "./sessions/socket-session.ts";

const SWEEP_INTERVAL_MS = 250;
/** How long a caller waits for Presence to hear of a change, so that its next list shows it. */
const REPORT_WAIT_MS = 1000;

/**
 * The Durable Object of one tunnel, which connects its visitors to its agents under its policy.
 *
 * Every event ends in `#advance`. While there is unfinished work, that keeps one timer running,
 * which enforces all deadlines and prevents hibernation. When there is none, it stops the timer
 * and saves the object's state in the attachments of its sockets.
 */
export class Tunnel extends DurableObject<ObjectsEnv> {
  readonly #parts: TunnelParts;
  #sweeper: ReturnType<typeof setInterval> | undefined;
  #isAdvanceDue = false;
  /** The version of the access rules that the open sockets were last checked against. */
  #epoch: number;

  constructor(state: DurableObjectState, env: ObjectsEnv) {
    super(state, env);
    this.#parts = new TunnelParts(state, env, {
      advance: () => this.#advance(),
      advanceSoon: () => this.#advanceSoon(),
    });
    this.#epoch = this.#parts.policy.signer.epoch;
    state.setWebSocketAutoResponse(
      new WebSocketRequestResponsePair(HEARTBEAT.request, HEARTBEAT.response),
    );
  }

  override fetch(request: Request): Response | Promise<Response> {
    const call = readCall(request);
    if (!call) return this.#receive(request);
    return upgradeOrRefuse(async () =>
      "hello" in call ? this.#attach(call) : this.#dial(call),
    ).finally(() => this.#advance());
  }

  override webSocketMessage(socket: WebSocket, message: ArrayBuffer | string): void {
    this.#parts.tally.add("messages");
    const visitor = this.#parts.sockets.get(socket);
    if (visitor) visitor.fromVisitor(message);
    else this.#linkOf(socket)?.receive(message);
    this.#advanceSoon();
  }

  override webSocketClose(socket: WebSocket, code: number, reason: string): void {
    this.#parts.sockets.get(socket)?.shut({ code, reason });
    this.#linkOf(socket)?.closed({ code, reason });
    this.#advanceSoon();
  }

  override webSocketError(socket: WebSocket): void {
    this.webSocketClose(socket, ABNORMAL, "");
  }

  /** Runs when a token, a lifetime or a visitor's access ends, and when a report or a delivery is due. */
  override async alarm(): Promise<void> {
    const { alarm, reporter, inbox } = this.#parts;
    alarm.clear();
    this.#enforcePolicy();
    if ((inbox.dueAt ?? Infinity) <= Date.now()) inbox.wake();
    if ((reporter.dueAt ?? Infinity) <= Date.now()) await reporter.report();
    this.#advance();
  }

  async applyPolicy(policy: Policy): Promise<number> {
    const { agentRules } = this.#parts.policy;
    const version = this.#parts.policy.update(policy);
    const hasDismissed = this.#enforcePolicy();
    this.#advance();
    if (hasDismissed || agentRules !== this.#parts.policy.agentRules) await this.#reportNow();
    return version;
  }

  /** Disconnects everyone and stops serving the names, but keeps the storage. */
  async withdraw(): Promise<void> {
    const { policy, agents, recorder } = this.#parts;
    for (const agent of agents.all) agent.dismiss("deleted");
    const reported = this.#reportNow();
    policy.revokeAll();
    this.#advance();
    await Promise.all([reported, recorder.flushed()]);
  }

  /** Erases the storage too, after the tunnel was deleted. */
  async destroy(): Promise<void> {
    const { policy } = this.#parts;
    await this.withdraw();
    const id = policy.current?.id;
    if (id) {
      await journalObject(this.env, id).destroy();
      await within(REPORT_WAIT_MS, presenceObject(this.env).forgetTunnel(id)).catch(() => {});
    }
    policy.forget();
    await this.ctx.storage.deleteAll();
  }

  replay(call: ReplayCall): Promise<Replayed | RpcRefusal> {
    return catchRefusal(() => this.#parts.replayer.replay(call)).finally(() => this.#advance());
  }

  copy(requestId: number, bodyBytes: number): Promise<Copy | RpcRefusal> {
    return catchRefusal(() => this.#parts.copier.copy(requestId, bodyBytes));
  }

  flushHistory(): Promise<Flushed> {
    return this.#parts.copier.flush();
  }

  /** Returns the identity that a request with these headers would claim, for the audit log. */
  identityIn(headers: HeaderList): Record<string, string> {
    return Object.fromEntries(this.#parts.replayer.identityIn(headers));
  }

  invite(visitor: SignedInVisitor): Promise<string | undefined> {
    return this.#parts.access.endpoints.startLogin(visitor);
  }

  /** Makes the object tell Presence what it has not reported yet, such as its last agent's rules. */
  async report(): Promise<void> {
    const { current, rules } = this.#parts.policy;
    // The inbox comes first, because nobody asks again once Presence has the rules.
    if (current && rules.inbox.length > 0)
      await journalObject(this.env, current.id).reportBacklog();
    await this.#reportNow();
  }

  /** Someone is reading the statistics, so light traffic must not wait for the end of its hour. */
  async watchTraffic(): Promise<void> {
    const { reporter } = this.#parts;
    if (reporter.noteReader()) await reporter.report();
    this.#advance();
  }

  /** An older object leaves out the two optional fields, which a restored D1 may lack. */
  terms(): PeerTerms & { generation?: number; tokenHashes?: string[] } {
    const { rules, current } = this.#parts.policy;
    return {
      isPublic: rules.public,
      capability: rules.capability,
      generation: current?.generation,
      tokenHashes: current?.credentials.map(({ hash }) => hash),
    };
  }

  /** Returns what is needed to make the tunnel's record again, after D1 has lost it. */
  lastRecord(): { name: string; ownerId: string; rulesJson: string } | undefined {
    const { current } = this.#parts.policy;
    if (!current) return undefined;
    const [saved = {}] = current.rules;
    return { name: current.name, ownerId: current.ownerId, rulesJson: JSON.stringify(saved) };
  }

  listPeers(): Peer[] {
    this.#advanceSoon();
    return this.#parts.peers.list();
  }

  warnOfQuota({ day, ofOwner, ofTunnel }: QuotaWarning): void {
    const { agents, policy } = this.#parts;
    for (const agent of agents.onePerProcess) {
      const mayList = credentialOf(policy.current, agent.call)?.mayListTunnels;
      agent.notify({ nearQuota: { day, meter: mayList ? ofOwner : ofTunnel } });
    }
    this.#advance();
  }

  deliverInbox(): void {
    this.#parts.inbox.wake();
  }

  /** Presence calls this before it refuses another tunnel because this one fills the quota. */
  async confirmAgents(): Promise<boolean> {
    const isOnline = await this.#parts.agents.confirm();
    this.#advance();
    return isOnline;
  }

  status(): TunnelStatus {
    const { agents, sockets, peers, queue, recorder, router } = this.#parts;
    this.#advance();
    return {
      isOnline: agents.areExpected,
      lastSeenAt: toTimeOrNull(agents.lastSeenAt),
      agents: agents.online.length,
      requests: queue.inFlight,
      queued: queue.queued,
      webSockets: sockets.size,
      peers: peers.size,
      reservedBytes:
        queue.creditLentBytes +
        sockets.backlogBytes +
        peers.reservedBytes +
        recorder.heldBytes +
        router.heldBytes,
      isBusy: this.#sweeper !== undefined,
    };
  }

  #receive(request: Request): Response | Promise<Response> {
    const { agents, tally, router } = this.#parts;
    // The traffic reports count a request only while there is an agent.
    if (!agents.areExpected) tally.add("requests");
    return router.receive(request);
  }

  async #attach(call: AttachCall): Promise<WebSocket> {
    const { streamIds, agents, inbox } = this.#parts;
    const webSocket = await agents.attach(call);
    streamIds.reserve();
    if (call.hello.received === undefined) this.#parts.reporter.noteJoin();
    this.#parts.recorder.pauses.clear();
    this.#enforcePolicy();
    inbox.wake();
    this.#advance();
    const reported = this.#reportNow();
    if (call.hello.received === undefined) await reported;
    return webSocket;
  }

  #dial(call: DialCall): WebSocket {
    const { peers, refusals } = this.#parts;
    try {
      return peers.dial(call);
    } catch (error) {
      if (error instanceof ApiError && call.received === undefined)
        refusals.notePeer(call.address, error);
      throw error;
    }
  }

  #linkOf(socket: WebSocket): SocketSession | undefined {
    const { agents, peers } = this.#parts;
    return agents.bySocket(socket) ?? peers.linkOf(socket);
  }

  /** Disconnects whoever the policy no longer allows. Returns whether it dismissed an agent. */
  #enforcePolicy(): boolean {
    const { alarm, agents } = this.#parts;
    const hasDismissed = agents.enforcePolicy();
    this.#recheckVisitors();
    alarm.setBy(agents.nextExpiry);
    return hasDismissed;
  }

  /** Closes WebSockets and peers whose access has ended. HTTP requests end at the next sweep. */
  #recheckVisitors(): void {
    const { policy, sockets, peers } = this.#parts;
    this.#epoch = policy.signer.epoch;
    sockets.enforcePolicy((admission) => policy.stillAdmits(admission));
    peers.enforcePolicy();
  }

  #reportNow(): Promise<void> {
    return within(REPORT_WAIT_MS, this.#parts.reporter.report()).catch(() => {});
  }

  #advanceSoon(): void {
    if (this.#isAdvanceDue) return;
    this.#isAdvanceDue = true;
    soon(() => this.#advance());
  }

  /** Starts the work that can start, sets the alarm, and prepares to hibernate if nothing is left. */
  #advance(): void {
    const { policy, limits, streamIds, alarm, reporter, agents, sockets, peers, queue, inbox } =
      this.#parts;
    const now = Date.now();
    this.#isAdvanceDue = false;
    agents.review(now);
    if (this.#epoch !== policy.signer.epoch) this.#recheckVisitors();
    queue.dispatch();
    peers.removeFinished();
    reporter.scheduleTraffic(now, agents.areExpected);
    alarm.setBy(
      Math.min(
        reporter.dueAt ?? Infinity,
        inbox.dueAt ?? Infinity,
        sockets.nextExpiry,
        peers.nextExpiry,
      ),
    );

    const hasRequests = queue.inFlight + queue.queued > 0;
    if (hasRequests || !(agents.canHibernate && sockets.canHibernate && peers.canHibernate)) {
      this.#sweeper ??= setInterval(() => this.#sweep(), SWEEP_INTERVAL_MS);
      return;
    }
    if (this.#sweeper !== undefined) clearInterval(this.#sweeper);
    this.#sweeper = undefined;
    agents.save({
      nextStreamId: streamIds.next,
      rateLimits: limits.save(),
      reporter: reporter.state,
      deliveryDueAt: inbox.dueAt,
      alarmAt: alarm.at,
    });
    sockets.save();
    peers.save();
  }

  #sweep(): void {
    const { agents, sockets, peers, queue } = this.#parts;
    const now = Date.now();
    this.#parts.tally.add("awakeSeconds", SWEEP_INTERVAL_MS / 1000);
    agents.sweep(now);
    queue.sweep(now);
    sockets.sweep(now);
    peers.sweep(now);
    this.#advance();
  }
}
