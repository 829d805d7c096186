import { sql } from "drizzle-orm";
import { tunnels } from "./schema.ts";

// Ids tell the kinds of tunnel apart.

export const IS_WORKER = sql`${tunnels.id} GLOB 'wrk_*'`;
export const isWorker = ({ id }: { id: string }): boolean => id.startsWith("wrk_");

export const IS_ANONYMOUS = sql`${tunnels.ownerId} GLOB 'anon_*'`;
export const isAnonymous = ({ ownerId }: { ownerId: string }): boolean =>
  ownerId.startsWith("anon_");

type WorkerFields = Pick<typeof tunnels.$inferSelect, "id" | "expiresAt" | "suspendedBy">;

export function statusOf(tunnel: WorkerFields): "active" | "suspended" | "quarantined" {
  if (isWorker(tunnel) && tunnel.expiresAt !== null) return "quarantined";
  return tunnel.suspendedBy ? "suspended" : "active";
}
