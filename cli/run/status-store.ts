import { isDeepStrictEqual } from "node:util";
import type { Protocol } from "../../protocol/protocols.ts";
import type {
  AgentEvent,
  ConnectionEvent,
  InboxEvent,
  RefusedEvent,
  RequestEvent,
  RulesInForce,
} from "../agent/events.ts";
import { explain, type Failure } from "../base/failure.ts";
import { ruleLines } from "./event-lines.ts";
import type { TunnelObserver } from "./tunnel-observer.ts";

const MAX_ENTRIES_KEPT = 200;
const MAX_PATH_KEPT = 2000;

export type RequestSummary = Omit<RequestEvent, "event" | "inspection">;

export type LogEntry =
  | (InboxEvent & { time: Date })
  | ({ event: "request" } & RequestSummary)
  | ConnectionEvent
  | RefusedEvent
  | ({ event: "rules"; time: Date } & RulesInForce);

export interface TunnelView {
  name: string;
  target: string;
  state: "connecting" | "online" | "reconnecting" | "failed";
  id: string | null;
  url: string | null;
  /** Why it is not online, the latest hint, or how to connect. */
  note: string | null;
  protocol?: Protocol;
  /** The rules as they were last heard of. They may have changed, unless the tunnel is online. */
  rules?: RulesInForce;
  rulesChangedAt: Date | null;
  /** Warnings about the rules. No later hint takes their place, so that the owner sees them. */
  warnings: string[];
  requestCount: number;
  refusedCount: number;
  /** The most recent requests, oldest first. */
  requests: RequestSummary[];
  /** Refusals have a list of their own, so that a flood of them pushes out no request. */
  refusals: RefusedEvent[];
  /** All that has happened lately, in the order in which it was heard of. */
  log: LogEntry[];
}

function append<Entry>(entries: Entry[], entry: Entry): void {
  if (entries.push(entry) > MAX_ENTRIES_KEPT) entries.shift();
}

function recordRules(view: TunnelView, { access, rulesInForce }: RulesInForce): void {
  const [before, rules] = [view.rules, { access, rulesInForce }];
  view.rules = rules;
  if (!before || isDeepStrictEqual(ruleLines(before), ruleLines(rules))) return;
  view.rulesChangedAt = new Date();
  append(view.log, { event: "rules", time: view.rulesChangedAt, ...rules });
  // The owner has acted on the warnings.
  if (access === "protected" && before.access !== "protected") view.warnings = [];
}

/** Keeps the current state of a process's tunnels, in bounded memory, for the screen and port. */
export class StatusStore implements TunnelObserver {
  readonly #tunnels = new Map<string, TunnelView>();
  reloadError: string | null = null;
  reloadedAt: Date | null = null;
  onChange: (() => void) | undefined;

  get tunnels(): TunnelView[] {
    return [...this.#tunnels.values()];
  }

  started(name: string, target: string): void {
    this.#tunnels.set(name, {
      name,
      id: null,
      url: null,
      rulesChangedAt: null,
      requestCount: 0,
      refusedCount: 0,
      requests: [],
      refusals: [],
      log: [],
      ...this.#tunnels.get(name),
      target,
      state: "connecting",
      note: null,
      warnings: [],
    });
    this.onChange?.();
  }

  event(name: string, event: AgentEvent): void {
    const view = this.#tunnels.get(name);
    if (!view) return;
    switch (event.event) {
      case "online": {
        const { id, url, protocol, connect = null } = event;
        Object.assign(view, { state: "online", id, url, protocol, note: connect });
        recordRules(view, event);
        break;
      }
      case "rules":
        recordRules(view, event);
        break;
      case "reconnecting":
        Object.assign(view, {
          state: "reconnecting",
          note: [event.reason, event.advice].filter(Boolean).join(" "),
        });
        break;
      case "hint":
        if (event.about === "rules") append(view.warnings, event.message);
        else view.note = event.message;
        break;
      case "inbox":
        append(view.log, { ...event, time: new Date() });
        break;
      case "connection":
        view.requestCount++;
        append(view.log, event);
        break;
      case "request": {
        const { event: kind, inspection: _bodies, ...whole } = event;
        const request = { ...whole, path: whole.path.slice(0, MAX_PATH_KEPT) };
        view.requestCount++;
        append(view.requests, request);
        append(view.log, { event: kind, ...request });
        break;
      }
      case "refused": {
        const refusal = { ...event, path: event.path.slice(0, MAX_PATH_KEPT) };
        if (refusal.code !== "handshake") view.refusedCount += refusal.count;
        append(view.refusals, refusal);
        append(view.log, refusal);
        break;
      }
      case "debug":
        return;
    }
    this.onChange?.();
  }

  failed(name: string, failure: Failure): void {
    Object.assign(this.#tunnels.get(name) ?? {}, {
      state: "failed",
      note: explain(failure),
    });
    this.onChange?.();
  }

  stopped(name: string): void {
    this.#tunnels.delete(name);
    this.onChange?.();
  }

  renamed(from: string, to: string): void {
    const view = this.#tunnels.get(from);
    this.#tunnels.delete(from);
    if (view) this.#tunnels.set(to, { ...view, name: to });
    this.onChange?.();
  }

  reloaded(failure: Failure | undefined): void {
    this.reloadError = failure?.message ?? null;
    if (!failure) this.reloadedAt = new Date();
    this.onChange?.();
  }
}
