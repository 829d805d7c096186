import {
  and,
  desc,
  eq,
  gt,
  inArray,
  isNotNull,
  isNull,
  lte,
  not,
  or,
  type SQL,
  sql,
} from "drizzle-orm";
import { cutPage, type Page, type PageQuery } from "../protocol/api/fields.ts";
import type { TunnelChanges } from "../protocol/api/tunnels.ts";
import { DAY_MS } from "../protocol/limits.ts";
import { after, among, type Database, type Statement } from "./database.ts";
import type { OwnerTerms } from "./policies.ts";
import { changePolicies, NEXT_VERSION } from "./policies.ts";
import {
  credentials,
  domains,
  hostnames,
  members,
  teams,
  tokens,
  tunnels,
  users,
} from "./schema.ts";
import { IS_WORKER, isOfKind, type Kind } from "./tunnel-kinds.ts";

export type NewTunnel = Omit<typeof tunnels.$inferInsert, "createdAt" | "lastUsedAt">;

export type TunnelRecord = typeof tunnels.$inferSelect &
  OwnerTerms & {
    owner: string;
    /** The tunnel's own name comes first. */
    hostnames: { name: string; reserved: boolean }[];
  };

/**
 * A deleted record is kept this long, so that a returning agent is told and does not create it
 * again.
 */
export const TOMBSTONE_MS = 7 * DAY_MS;

export const IS_LIVE = isNull(tunnels.deletedAt);

async function selectTunnels(
  db: Database,
  which: SQL | undefined,
  limit: number,
): Promise<TunnelRecord[]> {
  const names = sql`(SELECT json_group_object(h.name, h.reserved) FROM ${hostnames} h WHERE h.tunnel_id = ${tunnels.id})`;
  const rows = await db
    .select({
      tunnel: tunnels,
      owner: sql<string>`coalesce('team:' || ${teams.slug}, 'user:' || ${users.name}, 'anonymous')`,
      teamPlan: sql<string | null>`${teams.plan}`,
      creatorPlan: sql<
        string | null
      >`(SELECT plan FROM ${users} u WHERE u.id = ${tunnels.createdBy})`,
      teamRequiresLogin: sql`coalesce(${teams.requireLogin}, 0)`.mapWith(Boolean),
      names: names.mapWith((json: string): Record<string, number> => JSON.parse(json)),
    })
    .from(tunnels)
    .leftJoin(users, eq(users.id, tunnels.ownerId))
    .leftJoin(teams, eq(teams.id, tunnels.ownerId))
    .where(and(IS_LIVE, which))
    .orderBy(tunnels.name)
    .limit(limit);
  return rows.map(({ tunnel, names: reservedByName, ...ownership }) => ({
    ...tunnel,
    ...ownership,
    hostnames: [...new Set([tunnel.name, ...Object.keys(reservedByName).toSorted()])].map(
      (name) => ({
        name,
        reserved: reservedByName[name] === 1,
      }),
    ),
  }));
}

/** Finds a tunnel by its id or by any of its names. Only ids have underscores. */
export async function findTunnel(
  db: Database,
  reference: string,
): Promise<TunnelRecord | undefined> {
  const named = db
    .select({ id: hostnames.tunnelId })
    .from(hostnames)
    .where(eq(hostnames.name, reference));
  const which = reference.includes("_") ? eq(tunnels.id, reference) : inArray(tunnels.id, named);
  return (await selectTunnels(db, which, 1))[0];
}

async function selectPage(
  db: Database,
  which: SQL | undefined,
  { cursor, limit }: PageQuery,
): Promise<Page<TunnelRecord>> {
  const rows = await selectTunnels(db, and(which, after(tunnels.name, cursor)), limit + 1);
  return cutPage(rows, limit, ({ name }) => name);
}

/** Lists everyone's tunnels when `ownerId` is undefined. */
export function listTunnels(
  db: Database,
  ownerId: string | undefined,
  page: PageQuery,
  kind: Kind = "tunnel",
): Promise<Page<TunnelRecord>> {
  return selectPage(db, and(ownedBy(ownerId), isOfKind(kind)), page);
}

export function listWorkers(
  db: Database,
  teamId: string,
  page: PageQuery & { all: boolean },
): Promise<Page<TunnelRecord>> {
  return selectPage(
    db,
    and(ownedBy(teamId), IS_WORKER, page.all ? undefined : isNull(tunnels.expiresAt)),
    page,
  );
}

/** Finds a few workers with this short name, in the user's teams or, without a user, in all. */
export function findWorkersNamed(
  db: Database,
  name: string,
  userId: string | undefined,
): Promise<TunnelRecord[]> {
  const isNamed = eq(tunnels.name, sql`${name} || '--' || ${teams.slug}`);
  if (!userId) return selectTunnels(db, and(IS_WORKER, isNamed), 5);
  const own = db.select({ id: members.teamId }).from(members).where(eq(members.userId, userId));
  return selectTunnels(db, and(IS_WORKER, isNamed, inArray(tunnels.ownerId, own)), 5);
}

/** Lists the ids of an owner's tunnels and workers, which are the records that have an inbox. */
export async function listInboxIds(db: Database, ownerId: string): Promise<string[]> {
  const rows = await db
    .select({ id: tunnels.id })
    .from(tunnels)
    .where(and(IS_LIVE, ownedBy(ownerId), or(isOfKind("tunnel"), IS_WORKER)))
    .orderBy(desc(tunnels.lastUsedAt));
  return rows.map(({ id }) => id);
}

export function ownedBy(ownerId: string | undefined): SQL | undefined {
  return ownerId === undefined ? undefined : eq(tunnels.ownerId, ownerId);
}

/**
 * A tunnel counts against its team's quota if the team has a plan, and otherwise against its
 * creator's.
 */
export function chargedTo(accountId: string): SQL {
  const teamHasPlan = sql`${tunnels.ownerId} IN (SELECT id FROM ${teams} WHERE plan IS NOT NULL)`;
  return sql`(CASE WHEN ${teamHasPlan} THEN ${tunnels.ownerId} ELSE ${tunnels.createdBy} END) = ${accountId}`;
}

/** A condition for `batchCheck`: fewer than `limit` live tunnels match. */
export function fewerTunnelsThan(limit: number, which: SQL | undefined): SQL {
  return sql`(SELECT count(*) FROM ${tunnels} WHERE ${and(IS_LIVE, which)}) < ${limit}`;
}

export function insertTunnel(db: Database, tunnel: NewTunnel): Statement {
  const now = Date.now();
  return db.insert(tunnels).values({ ...tunnel, createdAt: now, lastUsedAt: now });
}

export async function updateTunnel(
  db: Database,
  id: string,
  changes: Omit<TunnelChanges, "rules" | "protocol">,
  rulesPatch: object,
): Promise<void> {
  const rules = sql`json_patch(${tunnels.rules}, ${JSON.stringify(rulesPatch)})`;
  await db
    .update(tunnels)
    .set({ ...changes, rules, ...NEXT_VERSION })
    .where(eq(tunnels.id, id));
}

export async function closeTunnel(db: Database, id: string, current: number): Promise<void> {
  const generation = sql`max(${tunnels.generation}, ${current}) + 1`;
  await db
    .update(tunnels)
    .set({ generation, ...NEXT_VERSION })
    .where(eq(tunnels.id, id));
}

/**
 * Frees the names at once. The records stay for a while, so that their objects and agents can be
 * told.
 */
export function deletionStatements(db: Database, which: SQL | undefined): Statement[] {
  const deleted = db
    .select({ id: tunnels.id })
    .from(tunnels)
    .where(and(sql`pushed_version < policy_version`, not(IS_LIVE)));
  return [
    db
      .update(tunnels)
      .set({ deletedAt: Date.now(), expiresAt: Date.now() + TOMBSTONE_MS, rawPort: null })
      .where(and(IS_LIVE, which)),
    db.delete(credentials).where(inArray(credentials.tunnelId, deleted)),
    db.delete(hostnames).where(inArray(hostnames.tunnelId, deleted)),
    db.delete(domains).where(inArray(domains.tunnelId, deleted)),
    db.delete(tokens).where(inArray(tokens.tunnelId, deleted)),
  ];
}

export async function wasDeleted(db: Database, id: string): Promise<boolean> {
  return (await db.$count(tunnels, and(eq(tunnels.id, id), not(IS_LIVE)))) > 0;
}

export async function purgeDeleted(db: Database, now: number): Promise<void> {
  const isErased = eq(tunnels.pushedVersion, tunnels.policyVersion);
  await db
    .delete(tunnels)
    .where(and(isNotNull(tunnels.expiresAt), lte(tunnels.expiresAt, now), not(IS_LIVE), isErased));
}

export function deleteTunnel(db: Database, id: string): Promise<void> {
  return changePolicies(db, eq(tunnels.id, id), deletionStatements(db, eq(tunnels.id, id)));
}

/** Only ever moves a tunnel's time of last use forward. */
export async function recordUses(db: Database, times: Record<string, number>): Promise<void> {
  const time = sql`json_extract(${JSON.stringify(times)}, '$.' || ${tunnels.id})`;
  await db
    .update(tunnels)
    .set({ lastUsedAt: sql`max(${tunnels.lastUsedAt}, ${time})` })
    .where(among(tunnels.id, Object.keys(times)));
}

export const createdAfter = (time: number): SQL => gt(tunnels.createdAt, time);
