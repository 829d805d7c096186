import { findTeam, type TeamRecord } from "../../../database/teams.ts";
import { isAgentless, kindOf } from "../../../database/tunnel-kinds.ts";
import { findTunnel, type TunnelRecord } from "../../../database/tunnels.ts";
import { findUser, type UserRecord } from "../../../database/users.ts";
import { ApiError } from "../../../protocol/api/errors.ts";
import type { TeamRole } from "../../../protocol/api/teams.ts";
import { workerSubdomain } from "../../../protocol/names.ts";
import type { UserCall } from "./call.ts";
import { isAdmin } from "./caller.ts";

// What a caller may not see is reported as missing, so that nobody learns that it exists.

const RANK: Record<TeamRole, number> = { member: 1, admin: 2, owner: 3 };

export const noSuch = (thing: string): ApiError =>
  new ApiError("not_found", `There is no such ${thing}.`);

function hasRoleAtLeast(role: TeamRole | null | undefined, needed: TeamRole): boolean {
  return role ? RANK[role] >= RANK[needed] : false;
}

/** Returns the caller's role in the team that owns a tunnel, or `owner` if the tunnel is their own. */
export async function roleTowards(
  { db, caller, context }: UserCall,
  ownerId: string,
): Promise<TeamRole | null> {
  if (ownerId === caller.user.id) return "owner";
  const team =
    ownerId === context.ownerId ? context.team : await findTeam(db, caller.user.id, ownerId);
  return team?.role ?? null;
}

/**
 * Members may see and serve all of their team's tunnels, and manage those they created. An edge
 * admin may see and manage any tunnel, but serves only as a member.
 */
export async function tunnelFor(
  call: UserCall,
  reference: string,
  purpose: "see" | "serve" | "manage",
  noun = "tunnel",
): Promise<TunnelRecord> {
  const tunnel = await findTunnel(call.db, reference);
  if (!tunnel) throw await noSuchTunnel(call, reference, noun);
  const role = await roleTowards(call, tunnel.ownerId);
  const isEdgeAdmin = isAdmin(call.caller) && purpose !== "serve";
  if (!role && !isEdgeAdmin) throw noSuch(noun);

  const mayManage =
    isEdgeAdmin || hasRoleAtLeast(role, "admin") || tunnel.createdBy === call.caller.user.id;
  if (purpose === "manage" && !mayManage) {
    throw new ApiError("forbidden", `Only its creator or a team admin may change this ${noun}.`);
  }
  call.audit.ownerId = tunnel.ownerId;
  return purpose === "serve" ? requireAgentKind(tunnel) : tunnel;
}

/** The name may be a worker's. It is not taken as that, because the call may be to delete it. */
async function noSuchTunnel(
  { db, context: { team } }: UserCall,
  reference: string,
  noun: string,
): Promise<ApiError> {
  const error = noSuch(noun);
  if (!team || noun !== "tunnel" || /_|--/.test(reference)) return error;
  const worker = await findTunnel(db, workerSubdomain(reference, team.slug));
  if (worker?.ownerId === team.id) error.message += ` For the worker, give ${worker.name}.`;
  return error;
}

/** Throws for a site or a redirect, which have no agent. */
export function requireAgentKind(tunnel: TunnelRecord): TunnelRecord {
  if (!isAgentless(tunnel)) return tunnel;
  throw new ApiError("conflict", `"${tunnel.name}" is a ${kindOf(tunnel)}, and has no agent.`);
}

export async function teamFor(call: UserCall, slug: string, needed: TeamRole): Promise<TeamRecord> {
  const team = await findTeam(call.db, call.caller.user.id, slug);
  if (!team || !(team.role || isAdmin(call.caller))) throw noSuch("team");
  call.audit.ownerId = team.id;
  requireRole(call, team, needed);
  return team;
}

export function requireRole({ caller }: UserCall, team: TeamRecord, needed: TeamRole): void {
  if (isAdmin(caller) || hasRoleAtLeast(team.role, needed)) return;
  throw new ApiError("forbidden", `This needs the role ${needed} in the team "${team.slug}".`);
}

export async function existingUser({ db }: UserCall, reference: string): Promise<UserRecord> {
  const user = await findUser(db, reference);
  if (!user) throw noSuch("user");
  return user;
}

/** Returns the named user, or the caller if none is named. Only an admin may name someone else. */
export async function selfOrNamedUser(
  call: UserCall,
  reference: string | undefined,
): Promise<UserRecord> {
  const { user } = call.caller;
  if (reference === undefined || reference === user.id || reference === user.name) return user;
  if (!isAdmin(call.caller))
    throw new ApiError("forbidden", "user: only an admin may name someone else");
  return existingUser(call, reference);
}

/**
 * Returns the owner whose records a list shows. With `all` it returns undefined, which means
 * everyone.
 */
export function ownerToList({ caller, context }: UserCall, all: boolean): string | undefined {
  if (!all) return context.ownerId;
  if (!isAdmin(caller)) throw new ApiError("forbidden", "all: only an admin may see everyone's");
  return undefined;
}
