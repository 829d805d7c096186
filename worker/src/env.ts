import type { HostEnv } from "../../durable-objects/hosts.ts";
import type { Tunnel } from "../../durable-objects/tunnel/tunnel.ts";

export interface Env extends HostEnv {
  DB: D1Database;
  TUNNEL: DurableObjectNamespace<Tunnel>;
  /** A secret. Without it the edge lets nobody in. */
  ADMIN_TOKEN?: string;
}

/** A stub can stay broken after an error, so none is kept. */
export function tunnelObject(env: Env, id: string): DurableObjectStub<Tunnel> {
  return env.TUNNEL.getByName(id);
}
