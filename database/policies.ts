import { and, eq, inArray, isNotNull, isNull, or, type SQL, sql } from "drizzle-orm";
import type { Scope } from "../protocol/api/scopes.ts";
import { among, type Database, type Statement } from "./database.ts";
import { dialers } from "./grant-schema.ts";
import { credentials, hostnames, members, teams, tokens, tunnels, users } from "./schema.ts";
import { shares, visits } from "./sign-in-schema.ts";

// A change to what a tunnel's object enforces raises the tunnel's policy version in the same batch.
// The Worker learns of the new version through change-tracking.ts, and pushes the policy.

export const NEXT_VERSION = { policyVersion: sql`${tunnels.policyVersion} + 1` };

/** Runs `statements` in one batch that first raises the version of the tunnels that match. */
export async function changePolicies(
  db: Database,
  which: SQL | undefined,
  statements: Statement[],
): Promise<void> {
  const raise = db
    .update(tunnels)
    .set(NEXT_VERSION)
    .where(and(isNull(tunnels.deletedAt), which));
  await db.batch([raise, ...statements]);
}

/** Runs `statements`, deletes the matching credentials, and raises the version of their tunnels. */
export function revokeCredentials(
  db: Database,
  which: SQL | undefined,
  statements: Statement[],
): Promise<void> {
  return changePolicies(db, attachedBy(db, which), [
    db.delete(credentials).where(which),
    ...statements,
  ]);
}

export function attachedBy(db: Database, which: SQL | undefined): SQL {
  return inArray(
    tunnels.id,
    db.select({ id: credentials.tunnelId }).from(credentials).where(which),
  );
}

/** Records that a token is about to attach. `readPolicies` decides whether it is still allowed to. */
export async function recordAttach(
  db: Database,
  credential: typeof credentials.$inferInsert,
): Promise<void> {
  await db.batch([
    db.insert(credentials).values(credential).onConflictDoNothing(),
    db
      .update(tunnels)
      .set({ ...NEXT_VERSION, lastUsedAt: Date.now() })
      .where(eq(tunnels.id, credential.tunnelId)),
  ]);
}

/** Deletes the credentials of expired tokens, and of an admin token that has been replaced. */
export function revokeStaleCredentials(db: Database, adminHash: string): Promise<void> {
  const isStale = sql`${credentials.hash} <> ${adminHash} AND ${credentials.hash} NOT IN (SELECT hash FROM tokens)`;
  return revokeCredentials(db, isStale, []);
}

/** What a tunnel's team and creator add to its rules. */
export interface OwnerTerms {
  /** Null unless a team with a plan owns the tunnel. */
  teamPlan: string | null;
  creatorPlan: string | null;
  teamRequiresLogin: boolean;
}

export interface PolicySource extends OwnerTerms {
  tunnel: typeof tunnels.$inferSelect;
  visits: string[];
  dialers: string[];
  shares: (typeof shares.$inferSelect)[];
  names: string[];
  credentials: {
    hash: string;
    userId: string | null;
    user: string | null;
    expiresAt: number | null;
    /** The admin token has no record, and so has neither of these. */
    scopes: Scope[] | null;
    boundTo: string | null;
  }[];
}

/** Reads everything that these tunnels' policies are built from, in one atomic batch. */
export async function readPolicies(
  db: Database,
  ids: string[],
  adminHash: string,
): Promise<PolicySource[]> {
  const isMember = sql`EXISTS (SELECT 1 FROM ${members}
    WHERE ${members.teamId} = ${tunnels.ownerId} AND ${members.userId} = ${users.id})`;
  const mayAttach = and(
    isNotNull(users.id),
    isNull(users.disabledAt),
    inArray(users.role, ["admin", "member"]),
    or(eq(tunnels.ownerId, users.id), isMember),
  );

  const [records, visiting, dialing, shared, names, valid] = await db.batch([
    db.select().from(tunnels).where(among(tunnels.id, ids)),
    db.select().from(visits).where(among(visits.tunnelId, ids)),
    db.select().from(dialers).where(among(dialers.tunnelId, ids)),
    db.select().from(shares).where(among(shares.tunnelId, ids)),
    db
      .select({
        tunnelId: hostnames.tunnelId,
        name: hostnames.name,
        teamPlan: sql<string | null>`${teams.plan}`.as("team_plan"),
        creatorPlan: users.plan,
        requireLogin: teams.requireLogin,
      })
      .from(hostnames)
      .innerJoin(tunnels, eq(tunnels.id, hostnames.tunnelId))
      .leftJoin(teams, eq(teams.id, tunnels.ownerId))
      .leftJoin(users, eq(users.id, tunnels.createdBy))
      .where(among(hostnames.tunnelId, ids)),
    // In a batch, rows come back by column name, so no two of these may share one.
    db
      .select({
        tunnelId: credentials.tunnelId,
        hash: credentials.hash,
        userId: users.id,
        user: users.name,
        expiresAt: tokens.expiresAt,
        scopes: tokens.scopes,
        boundTo: sql<string | null>`${tokens.tunnelId}`.as("bound_to"),
      })
      .from(credentials)
      .innerJoin(tunnels, eq(tunnels.id, credentials.tunnelId))
      .leftJoin(tokens, eq(tokens.hash, credentials.hash))
      .leftJoin(users, eq(users.id, credentials.userId))
      .where(
        and(
          among(credentials.tunnelId, ids),
          or(isNotNull(tokens.id), eq(credentials.hash, adminHash)),
          or(isNull(credentials.userId), mayAttach),
        ),
      ),
  ]);
  const namesByTunnel = Map.groupBy(names, ({ tunnelId }) => tunnelId);
  const validByTunnel = Map.groupBy(valid, ({ tunnelId }) => tunnelId);
  const visitsByTunnel = Map.groupBy(visiting, ({ tunnelId }) => tunnelId);
  const dialersByTunnel = Map.groupBy(dialing, ({ tunnelId }) => tunnelId);
  const sharesByTunnel = Map.groupBy(shared, ({ tunnelId }) => tunnelId);
  return records.map((tunnel) => ({
    tunnel,
    teamPlan: namesByTunnel.get(tunnel.id)?.[0]?.teamPlan ?? null,
    creatorPlan: namesByTunnel.get(tunnel.id)?.[0]?.creatorPlan ?? null,
    teamRequiresLogin: namesByTunnel.get(tunnel.id)?.[0]?.requireLogin ?? false,
    visits: visitsByTunnel.get(tunnel.id)?.map(({ id }) => id) ?? [],
    dialers: dialersByTunnel.get(tunnel.id)?.map(({ id }) => id) ?? [],
    shares: sharesByTunnel.get(tunnel.id) ?? [],
    names: namesByTunnel.get(tunnel.id)?.map(({ name }) => name) ?? [],
    credentials: validByTunnel.get(tunnel.id) ?? [],
  }));
}
