import { cutPage, type Page, toTime } from "../../protocol/api/fields.ts";
import type { ExchangeQuery, ExchangeSummary } from "../../protocol/api/history.ts";
import { concatBytes } from "../../protocol/bytes.ts";
import { encodeText } from "../../protocol/text.ts";
import type { Entry, RetentionClass } from "./entry.ts";
import {
  firstPart,
  OVERLAP_BYTES,
  PART_BYTES,
  partRanges,
  PARTS_PER_EXCHANGE,
  PARTS_PER_SIDE,
  type Side,
  SIDES,
} from "./parts.ts";
import type { RowRef, Row } from "./row.ts";
import { Staging } from "./staging.ts";
import { parseSummary } from "./stored-summary.ts";
import type { ClassTotals } from "./totals.ts";

/** The time from which an exchange ages if it joined its class late, and otherwise null. */
const LATE_AGE = "(SELECT agesFrom FROM lateExchanges late WHERE late.id = exchanges.id)";

/** An older edge kept these among the major rows. The test is quick, so it also finds some others. */
const MAY_BE_MISFILED = `exchanges.shelf = 'major'
  AND (instr(summary, '"verified"') OR instr(summary, '"delivered"')) AS mayBeMisfiled`;

/** A row with the time from which its age counts. */
export type AgingRow = RowRef & { agesFrom: number; mayBeMisfiled: number };

/** Returns how many table rows it takes to store an exchange. */
export function rowCount({ requestBody, responseBody, stagedLength }: Row): number {
  const parts = partRanges(stagedLength ?? requestBody.length).concat(
    partRanges(responseBody.length),
  );
  // A body that is sent ahead also has a row in `staged` for a while.
  return 1 + parts.length + (stagedLength === undefined ? 0 : 1);
}

/** Reads and writes the rows of exchanges and their bodies. It keeps no totals. */
export class ExchangeTable {
  readonly staging: Staging;
  readonly #sql: SqlStorage;

  constructor(sql: SqlStorage) {
    this.#sql = sql;
    this.staging = new Staging(sql);
  }

  insert(row: Row, ledger: string | null): void {
    const { id, time, method, status, path } = row;
    // Parts that were sent ahead must not become the end of another body with this id.
    if (row.stagedLength === undefined) this.staging.discard(id);
    else this.staging.commit(id);
    const [request, response] = SIDES.map((side) =>
      row[side].length > PART_BYTES ? row[side].subarray(0, PART_BYTES) : row[side],
    );
    const values = [
      id,
      row.shelf,
      time,
      row.size,
      method,
      status,
      path,
      ledger,
      row.summaryJson,
      row.headsJson,
      request,
      response,
    ];
    const insert = `INSERT INTO exchanges
      (id, shelf, time, size, method, status, path, ledger, summary, heads, requestBody, responseBody)
      VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)`;
    this.#sql.exec(insert, ...values);
    for (const side of SIDES) this.#insertParts(id, side, row[side]);
  }

  /** Replaces everything but the request's body. */
  update(row: Row, size: number): void {
    const { id, status } = row;
    const set = "shelf = ?, size = ?, status = ?, summary = ?, heads = ?, responseBody = ?";
    this.#sql.exec(
      `UPDATE exchanges SET ${set} WHERE id = ?`,
      row.shelf,
      size,
      status,
      row.summaryJson,
      row.headsJson,
      row.responseBody.subarray(0, PART_BYTES),
      id,
    );
    this.#sql.exec(
      "DELETE FROM parts WHERE id >= ? AND id < ?",
      firstPart(id, "responseBody"),
      firstPart(id + 1, "requestBody"),
    );
    this.#insertParts(id, "responseBody", row.responseBody);
  }

  /** Makes a row age from this time, and not in the order of its id. */
  markLate({ id, shelf }: RowRef, agesFrom: number): void {
    this.#sql.exec(
      "INSERT OR REPLACE INTO lateExchanges (id, shelf, agesFrom) VALUES (?, ?, ?)",
      id,
      shelf,
      agesFrom,
    );
  }

  move(id: number, shelf: RetentionClass): void {
    this.#sql.exec("UPDATE exchanges SET shelf = ? WHERE id = ?", shelf, id);
  }

  remove(rows: RowRef[]): void {
    if (rows.length === 0) return;
    const ids = JSON.stringify(rows.map(({ id }) => id));
    for (const table of ["exchanges", "lateExchanges"])
      this.#sql.exec(`DELETE FROM ${table} WHERE id IN (SELECT value FROM json_each(?))`, ids);
    for (const { id } of rows.filter(({ size }) => size > PART_BYTES)) {
      this.#sql.exec(
        "DELETE FROM parts WHERE id >= ? AND id < ?",
        firstPart(id, "requestBody"),
        firstPart(id + 1, "requestBody"),
      );
    }
  }

  /** Returns an exchange without its bodies. */
  find(id: number): (Pick<Entry, "summary" | "heads"> & RowRef) | undefined {
    const [row] = this.#sql.exec<RowRef & { summary: string; heads: string }>(
      "SELECT id, shelf, size, summary, heads FROM exchanges WHERE id = ?",
      id,
    );
    return row && { ...row, summary: parseSummary(row.summary), heads: JSON.parse(row.heads) };
  }

  bodyLength(id: number, side: Side): number {
    const parts = `SELECT total(length(bytes) - ${OVERLAP_BYTES}) FROM parts WHERE id > ?2 AND id < ?2 + ${PARTS_PER_SIDE}`;
    const query = `SELECT length(${side}) + (${parts}) AS length FROM exchanges WHERE id = ?1`;
    return (
      this.#sql.exec<{ length: number }>(query, id, firstPart(id, side)).toArray()[0]?.length ?? 0
    );
  }

  bodyStart(id: number, side: Side): Uint8Array {
    const [row] = this.#sql.exec<{ bytes: ArrayBuffer }>(
      `SELECT ${side} AS bytes FROM exchanges WHERE id = ?`,
      id,
    );
    return new Uint8Array(row?.bytes ?? new ArrayBuffer(0));
  }

  /** Reads from one row only. Returns no bytes if the exchange has been removed. */
  bodySlice(id: number, side: Side, offset: number, maxBytes: number): Uint8Array {
    const index = Math.floor(offset / PART_BYTES);
    const [column, table, rowId, overlap] =
      index === 0
        ? [side, "exchanges", id, 0]
        : ["bytes", "parts", firstPart(id, side) + index, OVERLAP_BYTES];
    const [row] = this.#sql.exec<{ bytes: ArrayBuffer }>(
      `SELECT substr(${column}, ?, ?) AS bytes FROM ${table} WHERE id = ?`,
      1 + overlap + (offset % PART_BYTES),
      maxBytes,
      rowId,
    );
    return new Uint8Array(row?.bytes ?? new ArrayBuffer(0));
  }

  body(id: number, side: Side): Uint8Array {
    const start = this.bodyStart(id, side);
    if (start.length < PART_BYTES) return start;
    const query = `SELECT bytes FROM parts WHERE id > ?1 AND id < ?1 + ${PARTS_PER_SIDE} ORDER BY id`;
    const parts = this.#sql.exec<{ bytes: ArrayBuffer }>(query, firstPart(id, side));
    return concatBytes([
      start,
      ...Array.from(parts, ({ bytes }) => new Uint8Array(bytes, OVERLAP_BYTES)),
    ]);
  }

  summaryOf(id: number): ExchangeSummary {
    const query = "SELECT summary FROM exchanges WHERE id = ?";
    return JSON.parse(this.#sql.exec<{ summary: string }>(query, id).one().summary);
  }

  arrivalOf(id: number): number {
    return this.#sql.exec<{ time: number }>("SELECT time FROM exchanges WHERE id = ?", id).one()
      .time;
  }

  /** Lists the rows that age from their arrival. It reads no more rows than its caller takes. */
  oldestFrom(id: number, shelf: RetentionClass): Iterator<AgingRow, undefined> {
    const query = `SELECT id, shelf, size, time AS agesFrom, ${MAY_BE_MISFILED} FROM exchanges
      WHERE id >= ? AND shelf = ? AND ${LATE_AGE} IS NULL ORDER BY id`;
    return this.#sql.exec<AgingRow>(query, id, shelf)[Symbol.iterator]();
  }

  /** Lists the rows that joined their class later, in the same way. */
  oldestLate(shelf: RetentionClass): Iterator<AgingRow, undefined> {
    const query = `SELECT id, late.shelf, size, agesFrom, ${MAY_BE_MISFILED} FROM lateExchanges late
      CROSS JOIN exchanges USING (id) WHERE late.shelf = ? ORDER BY agesFrom, late.id`;
    return this.#sql.exec<AgingRow>(query, shelf)[Symbol.iterator]();
  }

  /** Reads every row. A class with no rows is left out. */
  countClasses(): Partial<Record<RetentionClass, ClassTotals>> {
    const rows = this.#sql.exec<Pick<RowRef, "shelf"> & Record<keyof ClassTotals, number>>(
      "SELECT shelf, count(*) AS count, sum(size) AS bytes, min(id) AS firstId FROM exchanges GROUP BY shelf",
    );
    return Object.fromEntries(Array.from(rows, ({ shelf, ...totals }) => [shelf, totals]));
  }

  newest(): { id: number; ledger: string | null } | undefined {
    return this.#sql
      .exec<{ id: number; ledger: string | null }>(
        "SELECT id, ledger FROM exchanges ORDER BY id DESC LIMIT 1",
      )
      .toArray()[0];
  }

  list(
    { method, path, status, since, until, search, from, cursor, limit }: ExchangeQuery,
    keptSince: number,
  ): Page<ExchangeSummary> {
    const lowest = Number(status?.replace("xx", "00"));
    const needle = encodeText(search ?? "");
    const inParts = `EXISTS (SELECT 1 FROM parts WHERE parts.id BETWEEN exchanges.id * ${PARTS_PER_EXCHANGE}
      AND (exchanges.id + 1) * ${PARTS_PER_EXCHANGE} - 1 AND instr(bytes, ?))`;
    const filters = [
      [true, `(time >= ? OR shelf = 'inbox' OR ${LATE_AGE} >= ?)`, keptSince, keptSince],
      [cursor, "id < ?", Number(cursor)],
      [from, "id >= ?", from],
      [method, "method = ?", method],
      [path, "instr(path, ?)", path],
      [status, "status BETWEEN ? AND ?", lowest, status?.endsWith("xx") ? lowest + 99 : lowest],
      [since, "time >= ?", Date.parse(since ?? toTime(0))],
      [until, "time < ?", Date.parse(until ?? toTime(0))],
      [
        search,
        `(instr(requestBody, ?) OR instr(responseBody, ?) OR (size > ${PART_BYTES} AND ${inParts}))`,
        needle,
        needle,
        needle,
      ],
    ] as const;
    const given = filters.filter(([isGiven]) => isGiven);
    const query = `SELECT summary FROM exchanges WHERE ${given.map(([, condition]) => condition).join(" AND ")} ORDER BY id DESC LIMIT ?`;
    const rows = this.#sql.exec<{ summary: string }>(
      query,
      ...given.flatMap(([, , ...values]): unknown[] => values),
      limit + 1,
    );
    return cutPage(
      Array.from(rows, ({ summary }) => parseSummary(summary)),
      limit,
      ({ id }) => id,
    );
  }

  #insertParts(id: number, side: Side, body: Uint8Array): void {
    for (const { index, start, end } of partRanges(body.length)) {
      const partId = firstPart(id, side) + index;
      this.#sql.exec(
        "INSERT OR REPLACE INTO parts (id, bytes) VALUES (?, ?)",
        partId,
        body.subarray(start, end),
      );
    }
  }
}
