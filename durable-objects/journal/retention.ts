import type { StorageLimits } from "../../protocol/api/settings.ts";
import { DAY_MS, HOUR_MS } from "../../protocol/limits.ts";
import { type Entry, HISTORY_CLASSES, type HistoryClass, retentionClassOf } from "./entry.ts";
import type { AgingRow, ExchangeTable } from "./exchange-table.ts";
import { oldestFirst } from "./oldest-first.ts";
import { type RowRef, type Row, rowOf } from "./row.ts";
import {
  countRow,
  emptyClasses,
  includeInSearch,
  loadTotals,
  noteRemoval,
  saveTotals,
  type Totals,
  totalsForNewestRow,
} from "./totals.ts";

/** A wait in the inbox that is shorter than this makes no difference to a request's age. */
const BRIEF_WAIT_MS = 10_000;

/** Adds and removes exchanges, and keeps the history within its caps on count, size and age. */
export class Retention {
  readonly totals: Totals;
  readonly #storage: DurableObjectStorage;
  readonly #table: ExchangeTable;
  #newestId: number;

  constructor(storage: DurableObjectStorage, table: ExchangeTable) {
    const newest = table.newest();
    this.#storage = storage;
    this.#table = table;
    this.#newestId = newest?.id ?? 0;
    this.totals = loadTotals(storage.kv, newest?.ledger);
  }

  /** Exchanges that age from before this time have expired, whether or not they have been removed yet. */
  get keptSince(): number {
    return Date.now() - (this.totals.limits?.history.days ?? Infinity) * DAY_MS;
  }

  /** Returns the rows that were new. One whose id is taken is left out. */
  add(incoming: Row[], limits: StorageLimits): Row[] {
    const rows = this.#withFreeIds(incoming);
    if (rows.length === 0) return rows;
    this.totals.limits = limits;
    for (const row of rows) countRow(this.totals, row, 1);
    const kept = this.#trim(rows);
    this.#scheduleExpiry();
    for (const row of kept) includeInSearch(this.totals, row);

    const lastId = Math.max(...kept.map(({ id }) => id));
    const isNewest = lastId > this.#newestId;
    for (const row of kept)
      this.#table.insert(
        row,
        isNewest && row.id === lastId ? totalsForNewestRow(this.totals) : null,
      );
    if (isNewest) this.#newestId = lastId;
    else this.save();
    return rows;
  }

  /** Changes a stored exchange, except for its request's body. Its class may change. */
  amend(stored: RowRef, change: Omit<Entry, "requestBody">): void {
    const row = rowOf({ ...change, requestBody: new Uint8Array() });
    const size = row.size + this.#table.bodyLength(stored.id, "requestBody");
    this.#table.update(row, size);
    countRow(this.totals, stored, -1);
    countRow(this.totals, { ...row, size }, 1);
    const isLeavingInbox = stored.shelf === "inbox" && row.shelf !== "inbox";
    if (isLeavingInbox && !this.#passedStraightThrough(row.id))
      this.#table.markLate(row, Date.now());
    else includeInSearch(this.totals, row);
    this.#trim([]);
    this.#scheduleExpiry();
  }

  remove(rows: RowRef[]): void {
    this.#table.remove(rows);
    for (const each of rows) countRow(this.totals, each, -1);
  }

  clearHistory(): void {
    for (const shelf of HISTORY_CLASSES) this.#removeOldest(shelf, () => true);
    this.save();
  }

  expire(): void {
    this.totals.alarmAt = null;
    const { keptSince } = this;
    for (const shelf of HISTORY_CLASSES)
      this.#removeOldest(shelf, ({ agesFrom }) => agesFrom < keptSince);
    this.#scheduleExpiry();
    this.save();
  }

  /** Makes the object's one alarm run at this time or before. */
  wakeBy(time: number): void {
    if (time >= (this.totals.alarmAt ?? Infinity)) return;
    this.totals.alarmAt = time;
    void this.#storage.setAlarm(time);
    this.save();
  }

  /**
   * Corrects the totals after an older edge wrote a history row over a webhook. That left the
   * history's totals wrong too, so this counts every class. It reads every row.
   */
  recountInbox(): void {
    this.totals.shelves = { ...emptyClasses(), ...this.#table.countClasses() };
    this.save();
  }

  /** Call this after every change except `add`. */
  save(): void {
    saveTotals(this.#storage.kv, this.totals);
  }

  /**
   * When the reply to storing a webhook is lost or late, its sender gets a 503, which is recorded
   * under the same id. The webhook stays, whichever of the two comes first.
   */
  #withFreeIds(rows: Row[]): Row[] {
    const seen = new Set<number>();
    return rows.filter(({ id, shelf }) => {
      if (seen.has(id)) return false;
      seen.add(id);
      const stored = id > this.#newestId ? undefined : this.#table.find(id);
      if (!stored) return true;
      if (shelf !== "inbox" || stored.summary.inbox) return false;
      this.remove([stored]);
      return true;
    });
  }

  /** Such a request can age from its arrival, which saves some writes. */
  #passedStraightThrough(id: number): boolean {
    return id === this.#newestId && Date.now() - this.#table.arrivalOf(id) < BRIEF_WAIT_MS;
  }

  /** Removes the oldest rows until each class fits its caps. Returns the incoming rows that are left. */
  #trim(incoming: Row[]): Row[] {
    for (const shelf of HISTORY_CLASSES) {
      if (!this.#isOver(shelf)) continue;
      const oldest = this.#takeOldest(shelf, () => this.#isOver(shelf));
      this.#discard(oldest.filter((row) => !this.#moveToProtectedClass(row)));
    }
    return incoming.filter((row) => {
      if (row.shelf === "inbox" || !this.#isOver(row.shelf)) return true;
      countRow(this.totals, row, -1);
      return false;
    });
  }

  #isOver(shelf: HistoryClass): boolean {
    const totals = this.totals.shelves[shelf];
    const { requests = Infinity, bytes = Infinity } = this.totals.limits?.history ?? {};
    return totals.count > requests || totals.bytes > bytes;
  }

  /**
   * An older edge kept verified and delivered webhooks among the major rows. Each moves only when it
   * would be pushed out, because moving all at once could use up a day's writes.
   */
  #moveToProtectedClass(row: AgingRow): boolean {
    if (!row.mayBeMisfiled) return false;
    const shelf = retentionClassOf(this.#table.summaryOf(row.id));
    if (shelf !== "verified" && shelf !== "delivered") return false;
    const moved = { ...row, shelf };
    this.#table.move(row.id, shelf);
    this.#table.markLate(moved, row.agesFrom);
    countRow(this.totals, moved, 1);
    return true;
  }

  #removeOldest(shelf: HistoryClass, shouldRemove: (oldest: AgingRow) => boolean): void {
    this.#discard(this.#takeOldest(shelf, shouldRemove));
  }

  #discard(rows: AgingRow[]): void {
    this.#table.remove(rows);
    for (const row of rows) noteRemoval(this.totals, row);
  }

  /** Takes rows out of the totals, and leaves it to the caller to remove them from the table. */
  #takeOldest(shelf: HistoryClass, shouldTake: (oldest: AgingRow) => boolean): AgingRow[] {
    const taken: AgingRow[] = [];
    for (const oldest of oldestFirst(this.#table, shelf, this.totals.shelves[shelf])) {
      if (!shouldTake(oldest)) break;
      countRow(this.totals, oldest, -1);
      taken.push(oldest);
    }
    return taken;
  }

  /** The alarm runs an hour late, so that one wake removes all that expires in that hour. */
  #scheduleExpiry(): void {
    const { shelves, limits, alarmAt } = this.totals;
    const filled = HISTORY_CLASSES.filter((shelf) => shelves[shelf].count > 0);
    if (!limits || filled.length === 0) return;
    const keptMs = limits.history.days * DAY_MS;
    if (alarmAt !== null && alarmAt <= Date.now() + keptMs + HOUR_MS) return;
    const times = filled.map((shelf) => {
      const [oldest] = oldestFirst(this.#table, shelf, shelves[shelf]);
      return oldest?.agesFrom ?? Date.now();
    });
    this.totals.alarmAt = Math.max(Date.now(), Math.min(...times) + keptMs) + HOUR_MS;
    void this.#storage.setAlarm(this.totals.alarmAt);
  }
}
