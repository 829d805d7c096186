import type { Traffic } from "../../protocol/api/activity.ts";
import { HOUR_MS } from "../../protocol/limits.ts";
import type { Report, Selection } from "./report.ts";
import { matching } from "./schema.ts";

const COUNTERS = ["requests", "errors", "bytesIn", "bytesOut", "waitMs"] as const;
const SUMS = COUNTERS.map((name) => `sum(${name}) AS ${name}`).join(", ");

const monthOf = (time: number): string => new Date(time).toISOString().slice(0, 7);

/** Counts traffic: by the hour for charts, in total for metrics, and by the month for budgets. */
export class TrafficLog {
  readonly #sql: SqlStorage;

  constructor(sql: SqlStorage) {
    this.#sql = sql;
  }

  record({ tunnel, traffic, budgetOf, countedAt = Date.now(), inboxRequests = 0 }: Report): void {
    const counts = Object.fromEntries(COUNTERS.map((name) => [name, traffic[name]]));
    if (inboxRequests === 0 && COUNTERS.every((name) => traffic[name] === 0)) return;
    const { id: tunnelId, ownerId, protocol } = tunnel;
    const hour = countedAt - (countedAt % HOUR_MS);
    this.#add("hours", { hour, ownerId, tunnelId }, { ...counts, inboxRequests });
    this.#add("totals", { ownerId, protocol }, counts);
    if (budgetOf === undefined) return;
    this.#sql.exec(
      `INSERT INTO workerUsage (month, accountId, requests) VALUES (?, ?, ?)
       ON CONFLICT DO UPDATE SET requests = requests + excluded.requests`,
      monthOf(countedAt),
      budgetOf,
      traffic.requests,
    );
  }

  hours(selection: Selection, count: number): (Traffic & { hour: number })[] {
    const [condition, values] = matching(selection);
    const query = `SELECT hour, ${SUMS} FROM hours WHERE ${condition} AND hour > ? GROUP BY hour ORDER BY hour`;
    return this.#sql
      .exec<Traffic & { hour: number }>(query, ...values, Date.now() - count * HOUR_MS)
      .toArray();
  }

  totals(ownerId: string | undefined): (Traffic & { protocol: string })[] {
    const [condition, values] = matching({ ownerId });
    const query = `SELECT protocol, ${SUMS} FROM totals WHERE ${condition} GROUP BY protocol`;
    return this.#sql.exec<Traffic & { protocol: string }>(query, ...values).toArray();
  }

  workerRequestsThisMonth(accountId: string): number {
    const query = "SELECT requests FROM workerUsage WHERE month = ? AND accountId = ?";
    const [row] = this.#sql.exec<{ requests: number }>(query, monthOf(Date.now()), accountId);
    return row?.requests ?? 0;
  }

  prune(before: number): void {
    this.#sql.exec(
      "DELETE FROM hours WHERE ownerId IN (SELECT ownerId FROM totals) AND hour < ?",
      before - HOUR_MS,
    );
    this.#sql.exec("DELETE FROM workerUsage WHERE month < ?", monthOf(before));
  }

  #add(table: string, key: Record<string, string | number>, counts: Record<string, number>): void {
    const row = { ...key, ...counts };
    const columns = Object.keys(row);
    const sums = Object.keys(counts).map((name) => `${name} = ${name} + excluded.${name}`);
    this.#sql.exec(
      `INSERT INTO ${table} (${columns.join()}) VALUES (${columns.map(() => "?").join()})
       ON CONFLICT DO UPDATE SET ${sums.join()}`,
      ...Object.values(row),
    );
  }
}
