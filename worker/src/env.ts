import type { Tunnel } from "../../durable-objects/tunnel/tunnel.ts";

export interface Env {
  DB: D1Database;
  TUNNEL: DurableObjectNamespace<Tunnel>;
  /** A secret. Without it the edge lets nobody in. */
  ADMIN_TOKEN?: string;
  /** Tunnels are served at `<name>.<DOMAIN>`. Without it, under `/t/<name>/`. */
  DOMAIN?: string;
  /** Set by `tunnel serve`: there is no Cloudflare in front to add TLS or vouch for addresses. */
  LOCAL_EDGE?: string;
  /** Makes a local edge believe `CF-Connecting-IP`, so that tests can play several visitors. */
  TRUST_CLIENT_ADDRESS?: string;
}

/** A stub can stay broken after an error, so none is kept. */
export function tunnelObject(env: Env, id: string): DurableObjectStub<Tunnel> {
  return env.TUNNEL.getByName(id);
}

export function clientAddress(request: Request, env: Env): string {
  const isVouchedFor = !env.LOCAL_EDGE || env.TRUST_CLIENT_ADDRESS;
  // The local edge listens on loopback only.
  return (isVouchedFor ? request.headers.get("cf-connecting-ip") : null) ?? "127.0.0.1";
}
