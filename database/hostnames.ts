import { and, eq, inArray, or, sql } from "drizzle-orm";
import type { Database } from "./database.ts";
import { hostnames, tunnels } from "./schema.ts";

export interface Holder {
  name: string;
  tunnelId: string;
  ownerId: string;
  /** False when the name is the tunnel's own. */
  isAlias: boolean;
}

export async function findTunnelId(db: Database, name: string): Promise<string | undefined> {
  const row = await db.select().from(hostnames).where(eq(hostnames.name, name)).get();
  return row?.tunnelId;
}

export function findHolders(db: Database, names: string[]): Promise<Holder[]> {
  return db
    .select({
      name: hostnames.name,
      tunnelId: tunnels.id,
      ownerId: tunnels.ownerId,
      isAlias: sql`${hostnames.name} <> ${tunnels.name}`.mapWith(Boolean),
    })
    .from(hostnames)
    .innerJoin(tunnels, eq(tunnels.id, hostnames.tunnelId))
    .where(inArray(hostnames.name, names));
}

export interface Assignment {
  tunnelId: string;
  /** Given when the tunnel does not exist yet. */
  create: { ownerId: string; name: string } | undefined;
  names: string[];
  /** The aliases among `names` that move here from other tunnels. */
  moved: Holder[];
}

/** All or nothing: throws a unique violation if someone else got one of the names first. */
export async function assignHostnames(db: Database, assignment: Assignment): Promise<void> {
  const { tunnelId, create, names, moved } = assignment;
  const now = Date.now();
  const changed = [tunnelId, ...moved.map((holder) => holder.tunnelId)];
  const stillHeld = moved.map((holder) =>
    and(eq(hostnames.name, holder.name), eq(hostnames.tunnelId, holder.tunnelId)),
  );
  await db.batch([
    db
      .update(tunnels)
      .set({ policyVersion: sql`${tunnels.policyVersion} + 1` })
      .where(inArray(tunnels.id, changed)),
    ...(create
      ? [db.insert(tunnels).values({ id: tunnelId, ...create, createdAt: now, lastUsedAt: now })]
      : []),
    ...(moved.length > 0 ? [db.delete(hostnames).where(or(...stillHeld))] : []),
    db.insert(hostnames).values(names.map((name) => ({ name, tunnelId }))),
  ]);
}
