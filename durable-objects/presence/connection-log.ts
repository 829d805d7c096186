import type { Connection } from "../../protocol/api/activity.ts";
import {
  cutPage,
  mapPage,
  type Page,
  type PageQuery,
  toTime,
  toTimeOrNull,
} from "../../protocol/api/fields.ts";
import type { Attendee, Report, Selection } from "./report.ts";
import { SELECTED } from "./schema.ts";

const MAX_PRUNED = 500;

type Row = Omit<Connection, "connectedAt" | "endedAt"> & {
  id: number;
  connectedAt: number;
  endedAt: number | null;
};

export type OnlineTunnel = { tunnelId: string; protocol: string; agents: number };

/** Agents' sessions, past and present. One that is resumed keeps its row. */
export class ConnectionLog {
  readonly #sql: SqlStorage;

  constructor(sql: SqlStorage) {
    this.#sql = sql;
  }

  record({ tunnel, online, left }: Report): void {
    for (const departure of left)
      this.#write(tunnel, departure, departure.endedAt, departure.reason);
    for (const attendee of online) this.#write(tunnel, attendee, null, null);
    // What an object no longer knows of ended when that object was reset.
    this.#sql.exec(
      `UPDATE connections INDEXED BY connectionsOnline SET endedAt = ?, endReason = 'lost'
       WHERE tunnelId = ? AND endedAt IS NULL AND session NOT IN (SELECT value FROM json_each(?))`,
      Date.now(),
      tunnel.id,
      JSON.stringify(online.map(({ session }) => session)),
    );
  }

  /** With no id, every tunnel's. */
  markLost(tunnelId: string | null): void {
    this.#sql.exec(
      `UPDATE connections INDEXED BY connectionsOnline SET endedAt = ?2, endReason = 'lost'
       WHERE endedAt IS NULL AND (?1 IS NULL OR tunnelId = ?1)`,
      tunnelId,
      Date.now(),
    );
  }

  online({ ownerId, tunnelId }: Selection, accountId?: string): OnlineTunnel[] {
    return this.#sql
      .exec<OnlineTunnel>(
        `SELECT tunnelId, protocol, count(*) AS agents FROM connections INDEXED BY connectionsOnline
         WHERE endedAt IS NULL AND ${SELECTED} AND (?3 IS NULL OR accountId = ?3) GROUP BY tunnelId`,
        ownerId ?? null,
        tunnelId ?? null,
        accountId ?? null,
      )
      .toArray();
  }

  list({
    ownerId,
    tunnelId,
    protocol,
    cursor,
    limit,
  }: Selection & PageQuery & { protocol?: string }): Page<Connection> {
    const rows = this.#sql
      .exec<Row>(
        `SELECT id, tunnelId, name, protocol, user, address, version, connectedAt, endedAt, endReason
         FROM connections WHERE ${SELECTED} AND (?3 IS NULL OR protocol = ?3) AND id < ?4
         ORDER BY id DESC LIMIT ?5`,
        ownerId ?? null,
        tunnelId ?? null,
        protocol ?? null,
        Number(cursor ?? Number.MAX_SAFE_INTEGER),
        limit + 1,
      )
      .toArray();
    return mapPage(
      cutPage(rows, limit, ({ id }) => id),
      ({ id: _id, ...row }) => ({
        ...row,
        connectedAt: toTime(row.connectedAt),
        endedAt: toTimeOrNull(row.endedAt),
      }),
    );
  }

  prune(before: number): void {
    this.#sql.exec(
      `DELETE FROM connections WHERE endedAt < ? AND id IN
         (SELECT id FROM connections WHERE endedAt IS NOT NULL ORDER BY id LIMIT ${MAX_PRUNED})`,
      before,
    );
  }

  #write(
    tunnel: Report["tunnel"],
    attendee: Attendee,
    endedAt: number | null,
    reason: string | null,
  ): void {
    const { session, accountId, user, address, version, connectedAt } = attendee;
    this.#sql.exec(
      `INSERT INTO connections (tunnelId, name, ownerId, protocol, session, accountId, user, address,
         version, connectedAt, endedAt, endReason) VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)
       ON CONFLICT DO UPDATE SET endedAt = excluded.endedAt, endReason = excluded.endReason, accountId = excluded.accountId
       WHERE endReason IS NOT excluded.endReason OR accountId <> excluded.accountId`,
      tunnel.id,
      tunnel.name,
      tunnel.ownerId,
      tunnel.protocol,
      session,
      accountId,
      user,
      address,
      version,
      connectedAt,
      endedAt,
      reason,
    );
  }
}
