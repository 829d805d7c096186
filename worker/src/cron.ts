import type { Database } from "../../database/database.ts";
import {
  expireTunnel,
  findPendingPushes,
  findUnusedSince,
  recordUse,
} from "../../database/tunnels.ts";
import { NAME_HOLD_MS } from "../../protocol/limits.ts";
import { readyDatabase } from "./database.ts";
import { type Env, tunnelObject } from "./env.ts";
import { syncTunnel } from "./tunnels/policy-push.ts";

/** Each costs two queries, and the Free plan allows 50 an invocation. The rest wait for the next. */
const TUNNELS_PER_STEP = 10;

export async function runCron(env: Env, now: number): Promise<void> {
  const db = await readyDatabase(env);
  const since = now - NAME_HOLD_MS;
  await each(await findUnusedSince(db, since, TUNNELS_PER_STEP), (id) =>
    expire(env, db, id, since),
  );
  await each(await findPendingPushes(db, TUNNELS_PER_STEP), (id) => syncTunnel(env, db, id));
}

/** D1 knows when a tunnel was last claimed. Only its object knows how long the agent stayed. */
async function expire(env: Env, db: Database, id: string, since: number): Promise<void> {
  const { isOnline, lastSeenAt } = await tunnelObject(env, id).status();
  if (!isOnline && lastSeenAt < since) await expireTunnel(db, id, since);
  else await recordUse(db, id, lastSeenAt);
}

/** One tunnel that fails must not hold up the others. */
async function each(rows: { id: string }[], work: (id: string) => Promise<unknown>): Promise<void> {
  for (const { id } of rows) await work(id).catch(console.error);
}
