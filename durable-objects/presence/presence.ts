import { DurableObject } from "cloudflare:workers";
import type { Connection, Stats, Traffic } from "../../protocol/api/activity.ts";
import { type Page, type PageQuery, toTime } from "../../protocol/api/fields.ts";
import type { Backlog } from "../../protocol/api/history.ts";
import type { QuotaUse } from "../../protocol/api/quotas.ts";
import { PROBE_MS } from "../../protocol/limits.ts";
import { type ObjectsEnv, tunnelObject } from "../env.ts";
import { within } from "../runtime/deadline.ts";
import type { Grant, RowRequest } from "../runtime/row-grant.ts";
import { applySchema } from "../runtime/schema-steps.ts";
import { Stored } from "../runtime/stored.ts";
import type { Tally } from "../runtime/usage-tally.ts";
import { ConnectionLog, type OnlineTunnel } from "./connection-log.ts";
import { EventFeed, type OwnedEvent } from "./event-feed.ts";
import { QuotaWatch } from "./quota-watch.ts";
import { addTraffic, noTraffic, type Report, type Selection } from "./report.ts";
import { RowBudget } from "./row-budget.ts";
import { PRESENCE_SCHEMA } from "./schema.ts";
import { TrafficLog } from "./traffic-log.ts";
import { type TunnelState, TunnelStates } from "./tunnel-states.ts";
import { type Spender, UsageLog } from "./usage-log.ts";

/** This is longer than an attach takes, and shorter than an idle object stays in memory. */
const RESERVATION_MS = 9000;
/** How many tunnels are woken to check one quota. */
const MAX_CHECKED = 50;

/** The one Durable Object that knows who is online and counts traffic, so lists wake no tunnel. */
export class Presence extends DurableObject<ObjectsEnv> {
  readonly #connections: ConnectionLog;
  readonly #traffic: TrafficLog;
  readonly #events: EventFeed;
  readonly #states: TunnelStates;
  readonly #rowBudget: RowBudget;
  readonly #usage: UsageLog;
  readonly #quotas: QuotaWatch;
  /** Tunnels that were admitted under a quota and have not reported yet. */
  readonly #reservations = new Map<string, { accountId: string; until: number }>();

  constructor(state: DurableObjectState, env: ObjectsEnv) {
    super(state, env);
    applySchema(state.storage, PRESENCE_SCHEMA);
    this.#connections = new ConnectionLog(state.storage.sql);
    this.#traffic = new TrafficLog(state.storage.sql);
    this.#states = new TunnelStates(state.storage.sql);
    this.#events = new EventFeed(state);
    this.#rowBudget = new RowBudget(state.storage);
    this.#usage = new UsageLog(state.storage.sql);
    this.#quotas = new QuotaWatch({
      env,
      kv: state.storage.kv,
      connections: this.#connections,
      usage: this.#usage,
      rowBudget: this.#rowBudget,
    });

    // A local edge has a new value each time it starts, and no socket outlasts that.
    const run = new Stored(state.storage.kv, "localRun", "");
    if (run.value !== (env.LOCAL_EDGE ?? "")) this.#connections.markLost({});
    run.value = env.LOCAL_EDGE ?? "";
  }

  /** Only the Worker's own call for the events comes here, with a `Subscription` as its query. */
  override fetch({ url }: Request): Response {
    return this.#events.accept(JSON.parse(decodeURIComponent(new URL(url).search.slice(1))));
  }

  override webSocketMessage(): void {}

  override webSocketClose(socket: WebSocket): void {
    this.#events.listeners.drop(socket);
  }

  announce(event: OwnedEvent): void {
    this.#events.announce(event);
  }

  report(report: Report): void {
    const { id: tunnelId, name, ownerId } = report.tunnel;
    const countAgents = (): number => this.#connections.online({ tunnelId })[0]?.agents ?? 0;
    const before = countAgents();
    if (report.open.length > 0) this.#reservations.delete(report.tunnel.id);
    this.#connections.record(report);
    this.#traffic.record(report);
    const hasNewRules = this.#states.recordRules(report);
    const [agents, { requests, errors, bytesIn, bytesOut }] = [countAgents(), report.traffic];
    const tell = (action: string, detail: object): void =>
      this.announce({ action, ownerId, tunnelId, detail: { tunnel: name, ...detail } });
    if (agents !== before) tell(agents > before ? "agent.online" : "agent.offline", { agents });
    // One agent can take the place of another within a single report.
    else if (hasNewRules && agents > 0) tell("agent.rules", {});
    if (requests + bytesIn + bytesOut > 0) tell("traffic", { requests, errors, bytesIn, bytesOut });
    if (agents > before) this.#quotas.noteArrival({ tunnelId, ownerId });
    this.#quotas.noteRequests(requests);
  }

  addTally(spender: Spender, tally: Partial<Tally>): void {
    const { requests = 0, journalCalls = 0, apiCalls = 0 } = tally;
    this.#usage.record(spender, tally);
    this.#quotas.noteRequests(requests + journalCalls + apiCalls);
  }

  quotaUse(visible: Selection): QuotaUse {
    return this.#quotas.estimate(visible);
  }

  setQuotaWarning(warns: boolean): void {
    this.#quotas.setWarning(warns);
  }

  /** Writes a row, and so throws if one of the objects' quotas is spent. */
  probeQuotas(): void {
    this.ctx.storage.kv.put("probedAt", Date.now());
  }

  async reportBacklog(tunnelId: string, backlog: Backlog): Promise<void> {
    if (!this.#states.recordBacklog(tunnelId, backlog)) return;
    // A tunnel that has had no agent has never reported, so its owner would not hear of this.
    if (this.#states.ownerOf(tunnelId) === undefined)
      await within(PROBE_MS, tunnelObject(this.env, tunnelId).report()).catch(() => {});
    const ownerId = this.#states.ownerOf(tunnelId) ?? null;
    this.announce({ action: "backlog", ownerId, tunnelId, detail: { ...backlog } });
  }

  forgetTunnel(tunnelId: string): void {
    this.#states.remove(tunnelId);
    this.#rowBudget.forget(tunnelId);
  }

  tunnelStates(tunnelIds: string[]): Record<string, TunnelState> {
    const states = this.#states.find(tunnelIds);
    for (const [id, shedding] of Object.entries(this.#rowBudget.shedding(tunnelIds)))
      states[id] = {
        agentRules: null,
        backlog: { waiting: 0, setAside: 0 },
        ...states[id],
        shedding,
      };
    return states;
  }

  /** Whether the account may have this tunnel online. If so, its place is held for a moment. */
  async admit(accountId: string, tunnelId: string, limit: number): Promise<boolean> {
    if (this.#reserve(accountId, tunnelId, limit)) return true;
    // An object can be reset and an agent can go silent unreported, so the list is checked first.
    const listed = this.#connections.open({ accountId }).slice(0, MAX_CHECKED);
    await Promise.allSettled(listed.map((other) => this.#check(other.tunnelId)));
    return this.#reserve(accountId, tunnelId, limit);
  }

  /** Lets a journal write some rows of history today, from its tunnel's share of the budget. */
  grantShare(request: RowRequest): Grant {
    const { tunnelId } = request;
    const { rows, isNews } = this.#rowBudget.grant(request);
    const shedding = this.#rowBudget.shedding([tunnelId])[tunnelId];
    if (isNews) {
      const ownerId = this.#states.ownerOf(tunnelId) ?? null;
      this.announce({ action: "shedding", ownerId, tunnelId, detail: { ...shedding } });
    }
    return { rows, shedding };
  }

  /** During a deploy, a Journal of an older version may still call this. */
  grantRows(needed: number, ceiling: number): number {
    return this.#rowBudget.grant({ tunnelId: "", class: "major", needed, rowsPerDay: ceiling })
      .rows;
  }

  /** Frees a tunnel's reservation, after its attach has failed. */
  giveUpSeat(tunnelId: string): void {
    this.#reservations.delete(tunnelId);
  }

  online(selection: Selection): OnlineTunnel[] {
    return this.#connections.online(selection);
  }

  lastLeft(tunnelIds: string[]): Record<string, number | null> {
    return this.#connections.lastLeft(tunnelIds);
  }

  usage(accountId: string): { onlineTunnels: number; workerRequestsThisMonth: number } {
    return {
      onlineTunnels: this.#connections.online({ accountId }).length,
      workerRequestsThisMonth: this.#traffic.workerRequestsThisMonth(accountId),
    };
  }

  history(query: Selection & PageQuery & { protocol?: string }): Page<Connection> {
    return this.#connections.list(query);
  }

  stats(selection: Selection, hourCount: number): Stats {
    const online = this.#connections.online(selection);
    const hours = this.#traffic.hours(selection, hourCount);
    return {
      tunnelsOnline: online.length,
      agents: online.reduce((sum, { agents }) => sum + agents, 0),
      ...hours.reduce(addTraffic, noTraffic()),
      hours: hours.map((row) => ({ ...row, hour: toTime(row.hour) })),
    };
  }

  metrics(ownerId: string | undefined): {
    online: OnlineTunnel[];
    totals: (Traffic & { protocol: string })[];
  } {
    return { online: this.#connections.online({ ownerId }), totals: this.#traffic.totals(ownerId) };
  }

  prune(before: { connections: number; stats: number }): void {
    this.#connections.prune(before.connections);
    this.#traffic.prune(before.stats);
    this.#usage.prune();
    this.#quotas.check();
  }

  /** Counts and takes in one step, which is what makes a quota hold under concurrent calls. */
  #reserve(accountId: string, tunnelId: string, limit: number): boolean {
    const taken = new Set(this.#connections.open({ accountId }).map((other) => other.tunnelId));
    for (const [id, reservation] of this.#reservations) {
      if (reservation.until < Date.now()) this.#reservations.delete(id);
      else if (reservation.accountId === accountId) taken.add(id);
    }
    if (taken.has(tunnelId)) return true;
    if (taken.size >= limit) return false;
    this.#reservations.set(tunnelId, { accountId, until: Date.now() + RESERVATION_MS });
    return true;
  }

  async #check(tunnelId: string): Promise<void> {
    const isOnline = await within(2 * PROBE_MS, tunnelObject(this.env, tunnelId).confirmAgents());
    if (!isOnline) this.#connections.markLost({ tunnelId });
  }
}
