import { and, eq, not } from "drizzle-orm";
import {
  batchCheck,
  isUniqueViolation,
  newId,
  type Statement,
} from "../../../database/database.ts";
import { assignHostnames, findHolders, type Holder } from "../../../database/hostnames.ts";
import { tunnels } from "../../../database/schema.ts";
import { readSettings } from "../../../database/settings.ts";
import { isUnconfiguredTunnel } from "../../../database/sites-and-redirects.ts";
import { findTeam } from "../../../database/teams.ts";
import { ID_PREFIXES, isAgentless, type Kind, kindOf } from "../../../database/tunnel-kinds.ts";
import { IS_WORKER } from "../../../database/tunnel-kinds.ts";
import {
  chargedTo,
  deletionStatements,
  fewerTunnelsThan,
  findTunnel,
  insertTunnel,
  type NewTunnel,
  ownedBy,
  recordUses,
  type TunnelRecord,
} from "../../../database/tunnels.ts";
import { tunnelObject } from "../../../durable-objects/env.ts";
import { ApiError } from "../../../protocol/api/errors.ts";
import { MAX_HOSTNAMES } from "../../../protocol/limits.ts";
import type { RuleChanges } from "../../../protocol/rules.ts";
import type { UserCall } from "../auth/call.ts";
import { isAdmin } from "../auth/caller.ts";
import { tunnelFor } from "../auth/permissions.ts";
import { requireEmptyInbox } from "./backlogs.ts";
import { checkedAlias, refuseExcluded } from "./names.ts";
import { randomName, suggestNames } from "./random-names.ts";
import { firstRules } from "./rules.ts";
import { unapprovedDomain } from "./unapproved-domains.ts";

/** A claim that loses a race is repeated, to learn who won. Only a random name can lose twice. */
const MAX_ATTEMPTS = 3;

export interface Claim {
  /** Without this, the claim is for a tunnel. */
  kind?: "site" | "redirect";
  name: string | undefined;
  aliases: string[];
  /** These are used only if the tunnel has to be created. */
  fields: Omit<Partial<NewTunnel>, "rules">;
  rules?: RuleChanges;
  /** Refuses a name that the context already has a tunnel for. */
  mustBeNew?: boolean;
}

/** Returns the context's tunnel of that name, creating it and adding aliases as needed. */
export async function claim(
  call: UserCall,
  wanted: Claim,
): Promise<{ tunnel: TunnelRecord; hasChanged: boolean; moved: Holder[] }> {
  for (let attempt = 1; attempt <= MAX_ATTEMPTS; attempt++) {
    try {
      const name = wanted.name ?? (await randomName(call));
      const { id, hasChanged, moved } = await claimNames(call, {
        ...wanted,
        name,
        isMadeUp: !wanted.name,
        mustBeNew: wanted.mustBeNew || !wanted.name,
      });
      const tunnel = await findTunnel(call.db, id);
      if (tunnel) return { tunnel, hasChanged, moved };
    } catch (error) {
      const lostRandomName =
        !wanted.name &&
        error instanceof ApiError &&
        error.code === "name_taken" &&
        wanted.aliases.length === 0;
      if (!isUniqueViolation(error) && !lostRandomName) throw error;
    }
  }
  throw new ApiError("unavailable", "The name changed hands while it was claimed. Try again.");
}

/**
 * Adds aliases to a tunnel or a worker that the caller may manage, whichever context the call is
 * in.
 */
export async function addAliases(
  call: UserCall,
  { id, name, ownerId }: Pick<TunnelRecord, "id" | "name" | "ownerId">,
  requested: string[],
): Promise<void> {
  if (requested.length === 0) return;
  if (isAgentless({ id }))
    throw new ApiError("conflict", `aliases: a ${kindOf({ id })} has one name, and custom domains`);
  const aliases = requested.map((alias) => checkedAlias(alias, call.env));
  await claim({ ...call, context: { ...call.context, ownerId } }, { name, aliases, fields: {} });
}

async function claimNames(
  call: UserCall,
  wanted: Claim & { name: string; isMadeUp: boolean },
): Promise<{ id: string; hasChanged: boolean; moved: Holder[] }> {
  const { db, context } = call;
  const names = [...new Set([wanted.name, ...wanted.aliases])];
  await refuseExcluded(call, names);
  const holders = await findHolders(db, names);
  const own = holders.find(
    ({ name, ownerId, isAlias, tunnelId }) =>
      name === wanted.name &&
      ownerId === context.ownerId &&
      !isAlias &&
      agentlessKind(tunnelId) === wanted.kind,
  );
  if (own && wanted.mustBeNew) throw await nameTaken(call, own);
  const id = own?.tunnelId ?? newId(ID_PREFIXES[wanted.kind ?? "tunnel"]);

  const moved = holders.filter(({ tunnelId }) => tunnelId !== id);
  const missing = names.filter(
    (name) => !holders.some((held) => held.name === name && held.tunnelId === id),
  );
  const unapproved = missing.find((name) => name.includes("."));
  if (unapproved)
    throw await unapprovedDomain(call, unapproved, wanted.isMadeUp ? undefined : wanted.name);
  const placeholder = wanted.kind && (await findPlaceholder(call, moved));
  if (!placeholder) for (const holder of moved) await checkMovable(call, holder);
  if (own) await recordUses(db, { [id]: Date.now() });
  if (missing.length === 0) return { id, hasChanged: false, moved };

  if (own) await tunnelFor(call, id, "manage");
  const before = own
    ? []
    : await creationStatements(call, {
        ...wanted.fields,
        id,
        name: wanted.name,
        rules: await firstRules(call.env, id, wanted.rules),
      });
  const retiring = placeholder ? deletionStatements(db, eq(tunnels.id, placeholder)) : [];
  const assignment = { tunnelId: id, before: [...retiring, ...before], names: missing, moved };
  if (!(await assignHostnames(db, assignment))) {
    const limit = own
      ? `A tunnel has at most ${MAX_HOSTNAMES} names.`
      : "You have as many tunnels as this edge allows. Delete one first.";
    throw new ApiError("quota_exceeded", limit);
  }
  return { id, hasChanged: true, moved };
}

async function creationStatements(
  { db, caller, context }: UserCall,
  fields: Omit<NewTunnel, "ownerId">,
): Promise<Statement[]> {
  const { ownerId } = context;
  const limit = isAdmin(caller) ? undefined : (await readSettings(db)).limits.tunnelsPerOwner;
  // If the team has no plan, the caller's own limit also applies, so that creating teams cannot
  // avoid it.
  const counted = context.team?.plan
    ? [ownedBy(ownerId)]
    : [ownedBy(ownerId), chargedTo(caller.user.id)];
  return [
    ...(limit
      ? counted.map((which) => batchCheck(db, fewerTunnelsThan(limit, and(which, not(IS_WORKER)))))
      : []),
    insertTunnel(db, { ...fields, ownerId, createdBy: caller.user.id }),
  ];
}

const agentlessKind = (id: string): Kind | undefined =>
  isAgentless({ id }) ? kindOf({ id }) : undefined;

/** Reserving a name creates a tunnel. If that was never used, a site or a redirect may replace it. */
async function findPlaceholder(call: UserCall, [holder]: Holder[]): Promise<string | undefined> {
  if (holder?.ownerId !== call.context.ownerId || holder.isAlias || !holder.reserved)
    return undefined;
  const tunnel = await tunnelFor(call, holder.tunnelId, "manage");
  if (!(await isUnconfiguredTunnel(call.db, tunnel.id))) return undefined;
  if ((await tunnelObject(call.env, tunnel.id).status()).lastSeenAt) return undefined;
  await requireEmptyInbox(call.env, tunnel);
  return tunnel.id;
}

/** An alias may be taken from another tunnel of the context, unless that one is being served. */
async function checkMovable(call: UserCall, holder: Holder): Promise<void> {
  const mayMove = holder.isAlias && (!holder.reserved || call.caller.scopes.includes("write"));
  if (holder.ownerId === call.context.ownerId && mayMove) {
    const tunnel = await tunnelFor(call, holder.tunnelId, "manage");
    if (!isAgentless(tunnel) && !(await tunnelObject(call.env, holder.tunnelId).status()).isOnline)
      return;
  }
  throw await nameTaken(call, holder);
}

async function nameTaken(call: UserCall, holder: Holder): Promise<ApiError> {
  const { name } = holder;
  const message = `The name "${name}" ${await whyTaken(call, holder)}.`;
  return new ApiError("name_taken", message, { suggestions: await suggestNames(call, name) });
}

async function whyTaken(
  { db, caller, context }: UserCall,
  { ownerId, tunnelId: id }: Holder,
): Promise<string> {
  if (ownerId === context.ownerId) return `already belongs to one of your ${kindOf({ id })}s`;
  if (ownerId === caller.user.id) return "belongs to your personal context";
  const team = await findTeam(db, caller.user.id, ownerId);
  return team?.role ? `belongs to your context team:${team.slug}` : "is taken";
}
