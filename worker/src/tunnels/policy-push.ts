import type { Database } from "../../../database/database.ts";
import {
  findTunnel,
  recordPush,
  removeDeleted,
  type TunnelRecord,
} from "../../../database/tunnels.ts";
import { type Env, tunnelObject } from "../env.ts";

/**
 * Brings a tunnel's object up to date with D1, and gives the record unless it was deleted. A push
 * that fails stays pending in the record, and the cron tries it again.
 */
export async function syncTunnel(
  env: Env,
  db: Database,
  id: string,
): Promise<TunnelRecord | undefined> {
  const tunnel = await findTunnel(db, id);
  if (!tunnel) return undefined;

  if (tunnel.deletedAt !== null) {
    await tunnelObject(env, id).destroy();
    await removeDeleted(db, id);
    return undefined;
  }
  if (tunnel.pushedVersion < tunnel.policyVersion) {
    const version = tunnel.policyVersion;
    await tunnelObject(env, id).applyPolicy({ version, id, names: tunnel.names });
    await recordPush(db, id, version);
  }
  return tunnel;
}
