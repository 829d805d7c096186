import { type Database, isUniqueViolation, newId } from "../../../database/database.ts";
import { assignHostnames, findHolders, type Holder } from "../../../database/hostnames.ts";
import { recordUse, type TunnelRecord } from "../../../database/tunnels.ts";
import { ApiError } from "../../../protocol/api/errors.ts";
import { MAX_HOSTNAMES } from "../../../protocol/limits.ts";
import { type Env, tunnelObject } from "../env.ts";
import { makeUpName, suggestNames } from "./made-up-names.ts";
import { syncTunnel } from "./policy-push.ts";

/** A lost race is run again, to learn who won. It can only be lost again for a made-up name. */
const MAX_ATTEMPTS = 3;

export interface Claim {
  ownerId: string;
  name: string | undefined;
  aliases: string[];
}

/** Gives the owner's tunnel of that name, creating it and adding aliases as needed. */
export async function claimTunnel(env: Env, db: Database, claim: Claim): Promise<TunnelRecord> {
  for (let attempt = 1; attempt <= MAX_ATTEMPTS; attempt++) {
    try {
      const name = claim.name ?? (await makeUpName(db));
      const tunnel = await claimNames(env, db, { ...claim, name });
      if (tunnel) return tunnel;
    } catch (error) {
      if (!isUniqueViolation(error)) throw error;
    }
  }
  throw new ApiError("unavailable", "The name changed hands while it was claimed. Try again.");
}

async function claimNames(
  env: Env,
  db: Database,
  { ownerId, name, aliases }: Claim & { name: string },
): Promise<TunnelRecord | undefined> {
  const names = [...new Set([name, ...aliases])];
  const holders = await findHolders(db, names);
  const own = holders.find(
    (held) => held.name === name && held.ownerId === ownerId && !held.isAlias,
  );
  const tunnelId = own?.tunnelId ?? newId("tun");

  const moved = holders.filter((held) => held.tunnelId !== tunnelId);
  for (const holder of moved) await checkMovable(env, db, holder, ownerId);

  const kept = holders.filter((held) => held.tunnelId === tunnelId).map((held) => held.name);
  const missing = names.filter((wanted) => !kept.includes(wanted));
  if (own) await recordUse(db, tunnelId, Date.now());
  if (missing.length > 0) {
    if (own) await checkRoom(env, db, tunnelId, missing.length);
    const create = own ? undefined : { ownerId, name };
    await assignHostnames(db, { tunnelId, create, names: missing, moved });
  }
  for (const id of new Set(moved.map((held) => held.tunnelId))) await syncTunnel(env, db, id);
  return syncTunnel(env, db, tunnelId);
}

/** An owner may take an alias from another of their tunnels, unless that one is being served. */
async function checkMovable(
  env: Env,
  db: Database,
  holder: Holder,
  ownerId: string,
): Promise<void> {
  const isOwn = holder.ownerId === ownerId;
  if (isOwn && holder.isAlias && !(await tunnelObject(env, holder.tunnelId).status()).isOnline) {
    return;
  }
  const why = isOwn ? "belongs to another of your tunnels" : "is taken";
  const suggestions = await suggestNames(db, holder.name);
  throw new ApiError("name_taken", `The name "${holder.name}" ${why}.`, suggestions);
}

async function checkRoom(env: Env, db: Database, id: string, added: number): Promise<void> {
  const held = (await syncTunnel(env, db, id))?.names.length ?? 0;
  if (held + added > MAX_HOSTNAMES) {
    throw new ApiError("invalid_request", `aliases: a tunnel has at most ${MAX_HOSTNAMES} names`);
  }
}
