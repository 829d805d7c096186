import { and, eq, isNotNull, isNull, lt, notExists, sql } from "drizzle-orm";
import type { Database } from "./database.ts";
import { hostnames, tunnels } from "./schema.ts";

export type TunnelRecord = typeof tunnels.$inferSelect & {
  /** Every hostname of the tunnel, its own first. */
  names: string[];
};

export async function findTunnel(db: Database, id: string): Promise<TunnelRecord | undefined> {
  const rows = await db
    .select({ tunnel: tunnels, name: hostnames.name })
    .from(tunnels)
    .leftJoin(hostnames, eq(hostnames.tunnelId, tunnels.id))
    .where(eq(tunnels.id, id))
    .orderBy(sql`${hostnames.name} <> ${tunnels.name}`, hostnames.name);
  const tunnel = rows[0]?.tunnel;
  return tunnel && { ...tunnel, names: rows.flatMap(({ name }) => name ?? []) };
}

export async function recordUse(db: Database, id: string, at: number): Promise<void> {
  await db
    .update(tunnels)
    .set({ lastUsedAt: at })
    .where(and(eq(tunnels.id, id), lt(tunnels.lastUsedAt, at)));
}

export function findUnusedSince(
  db: Database,
  since: number,
  limit: number,
): Promise<{ id: string }[]> {
  return db
    .select({ id: tunnels.id })
    .from(tunnels)
    .where(and(lt(tunnels.lastUsedAt, since), isNull(tunnels.deletedAt)))
    .limit(limit);
}

/** Frees the tunnel's names, unless it has been used since. The object learns of it by a push. */
export async function expireTunnel(db: Database, id: string, unusedSince: number): Promise<void> {
  const live = db
    .select({ id: tunnels.id })
    .from(tunnels)
    .where(and(eq(tunnels.id, id), isNull(tunnels.deletedAt)));
  await db.batch([
    db
      .update(tunnels)
      .set({ deletedAt: Date.now(), policyVersion: sql`${tunnels.policyVersion} + 1` })
      .where(and(eq(tunnels.id, id), lt(tunnels.lastUsedAt, unusedSince))),
    db.delete(hostnames).where(and(eq(hostnames.tunnelId, id), notExists(live))),
  ]);
}

export function findPendingPushes(db: Database, limit: number): Promise<{ id: string }[]> {
  return db
    .select({ id: tunnels.id })
    .from(tunnels)
    .where(lt(tunnels.pushedVersion, tunnels.policyVersion))
    .limit(limit);
}

export async function recordPush(db: Database, id: string, version: number): Promise<void> {
  await db
    .update(tunnels)
    .set({ pushedVersion: version })
    .where(and(eq(tunnels.id, id), lt(tunnels.pushedVersion, version)));
}

export async function removeDeleted(db: Database, id: string): Promise<void> {
  await db.delete(tunnels).where(and(eq(tunnels.id, id), isNotNull(tunnels.deletedAt)));
}
