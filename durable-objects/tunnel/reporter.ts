import { type Traffic, TRAFFIC_WATCH_MS } from "../../protocol/api/activity.ts";
import { HOUR_MS, MiB, MINUTE_MS } from "../../protocol/limits.ts";
import { addTraffic, type Departure, noTraffic, type Report } from "../presence/report.ts";
import { within } from "../runtime/deadline.ts";
import type { TunnelDescription } from "./presence-report.ts";
import type { ReporterState } from "./sessions/attachments.ts";

const FIRST_DELAY_MS = 1000;
const MAX_DELAY_MS = 60_000;
/** After this long with no report, the delay returns to its shortest. */
const REST_MS = 5 * MAX_DELAY_MS;
/** With this much unreported, a report is cheap beside the traffic, and quota warnings need it. */
const HEAVY = { requests: 100, bytes: 10 * MiB };
/** Hourly reports are spread over this time, because one Presence takes them all. */
const SPREAD_MS = 5 * MINUTE_MS;
/** Someone who has just started an agent is likely to look at its first requests. */
const WATCH_AFTER_JOIN_MS = MINUTE_MS;
/** A dashboard reads again after each report. If that caused another, they would never stop. */
const MIN_REFRESH_GAP_MS = 5000;
const TIMEOUT_MS = 5000;
const MAX_FAILURES = 10;
const MAX_DEPARTURES = 100;

const endOfHour = (time: number): number => time - (time % HOUR_MS) + HOUR_MS;

/** An older object saves no count for the inbox. */
type SavedReporter = ReporterState & { inboxRequests?: number };

export interface ReporterOptions {
  /** Returns nothing when the tunnel has no policy. */
  describe: () => TunnelDescription | undefined;
  send: (report: Report) => Promise<void>;
  onDone: () => void;
}

/**
 * Reports a tunnel's connections and traffic to Presence. Connections go at once.
 *
 * A report of traffic costs more than a request does, so light traffic goes once, after its hour.
 * Traffic that is heavy, or that someone is watching, goes a second after it starts, and then less
 * often, down to once a minute. Between reports the counts live in socket attachments.
 */
export class Reporter {
  /** The traffic since the last report. Other classes add to these counters. */
  readonly traffic: Traffic;
  readonly #options: ReporterOptions;
  #inboxRequests: number;
  #left: Departure[] = [];
  #dueAt: number | null;
  #delayMs: number;
  #reportedAt: number;
  /** When the first of the unreported traffic came. */
  #countedAt: number | undefined;
  #watchedUntil: number;
  #trafficSentAt = 0;
  #failures = 0;
  #sending: Promise<void> | undefined;
  #isStale = false;

  constructor(options: ReporterOptions, saved: SavedReporter | undefined) {
    this.#options = options;
    this.traffic = saved?.traffic ?? noTraffic();
    this.#inboxRequests = saved?.inboxRequests ?? 0;
    this.#dueAt = saved?.dueAt ?? null;
    this.#delayMs = saved?.delayMs ?? FIRST_DELAY_MS;
    this.#reportedAt = saved?.reportedAt ?? 0;
    this.#countedAt = saved?.countedAt;
    this.#watchedUntil = saved?.watchedUntil ?? 0;
    // The request that is waking the object must not be counted in an earlier hour.
    if (this.#countedAt !== undefined && Date.now() >= endOfHour(this.#countedAt))
      void this.report();
  }

  get state(): SavedReporter {
    return {
      traffic: this.traffic,
      inboxRequests: this.#inboxRequests,
      dueAt: this.#dueAt,
      delayMs: this.#delayMs,
      reportedAt: this.#reportedAt,
      countedAt: this.#countedAt,
      watchedUntil: this.#watchedUntil,
    };
  }

  /** When the owner should next call `report`. */
  get dueAt(): number | null {
    return this.#dueAt;
  }

  noteDeparture(departure: Departure): void {
    this.#left = [...this.#left.slice(1 - MAX_DEPARTURES), departure];
  }

  noteInboxRequest(): void {
    this.#inboxRequests++;
  }

  noteJoin(): void {
    this.#watchedUntil = Math.max(this.#watchedUntil, Date.now() + WATCH_AFTER_JOIN_MS);
  }

  /** Keeps reports prompt for a while. Returns whether the owner should call `report` now. */
  noteReader(): boolean {
    const now = Date.now();
    this.#watchedUntil = now + TRAFFIC_WATCH_MS;
    return this.#hasTraffic && now - this.#trafficSentAt >= MIN_REFRESH_GAP_MS;
  }

  /** Without an agent, no socket would keep the counts through hibernation. */
  scheduleTraffic(now: number, hasAgent: boolean): void {
    if (!this.#hasTraffic) return;
    this.#countedAt ??= now;
    if ((this.#dueAt ?? Infinity) <= now + MAX_DELAY_MS) return;
    if (hasAgent && this.#canWait(now)) {
      this.#dueAt ??= endOfHour(now) + Math.floor(Math.random() * SPREAD_MS);
      return;
    }
    const hasRested = now - this.#reportedAt > REST_MS;
    this.#delayMs = hasRested ? FIRST_DELAY_MS : Math.min(MAX_DELAY_MS, 2 * this.#delayMs);
    this.#dueAt = now + this.#delayMs;
    this.#reportedAt = now;
  }

  /** Never rejects. One report travels at a time, so that they arrive in order. */
  report(): Promise<void> {
    this.#isStale = true;
    return (this.#sending ??= this.#sendUntilCurrent());
  }

  get #hasTraffic(): boolean {
    const { requests, bytesIn, bytesOut } = this.traffic;
    return requests + bytesIn + bytesOut > 0;
  }

  #canWait(now: number): boolean {
    const { requests, bytesIn, bytesOut } = this.traffic;
    const isHeavy = requests >= HEAVY.requests || bytesIn + bytesOut >= HEAVY.bytes;
    return !isHeavy && now >= this.#watchedUntil;
  }

  async #sendUntilCurrent(): Promise<void> {
    do {
      // Changes that come together are reported together.
      await Promise.resolve();
      this.#isStale = false;
      await this.#sendOne();
    } while (this.#isStale);
    this.#sending = undefined;
    this.#options.onDone();
  }

  async #sendOne(): Promise<void> {
    const description = this.#options.describe();
    const traffic = { ...this.traffic };
    const countedAt = this.#countedAt;
    const inboxRequests = this.#inboxRequests;
    const left = this.#left.splice(0);
    if (this.#hasTraffic) this.#trafficSentAt = Date.now();
    Object.assign(this.traffic, noTraffic());
    this.#inboxRequests = 0;
    this.#countedAt = undefined;
    this.#dueAt = null;
    if (!description) return;
    try {
      const report = { ...description, traffic, inboxRequests, countedAt, left };
      await within(TIMEOUT_MS, this.#options.send(report));
      this.#failures = 0;
    } catch {
      if (++this.#failures > MAX_FAILURES) return;
      addTraffic(this.traffic, traffic);
      this.#inboxRequests += inboxRequests;
      this.#countedAt = countedAt ?? this.#countedAt;
      this.#left.unshift(...left);
      this.#dueAt = Date.now() + Math.min(MAX_DELAY_MS, FIRST_DELAY_MS * 2 ** this.#failures);
    }
  }
}
