import { type Context, Hono } from "hono";
import type { TunnelRecord } from "../../../database/tunnels.ts";
import { domainOf, labelUnder, publicUrl } from "../../../durable-objects/hosts.ts";
import { attachCall } from "../../../durable-objects/tunnel/calls.ts";
import { ApiError } from "../../../protocol/api/errors.ts";
import { ClaimRequest, type Tunnel, type TunnelStatus } from "../../../protocol/api/tunnels.ts";
import { Hello, HELLO_HEADER, SUBPROTOCOL } from "../../../protocol/handshake.ts";
import { nameProblem } from "../../../protocol/names.ts";
import { authenticate, type Authenticated } from "../auth/caller.ts";
import { type Env, tunnelObject } from "../env.ts";
import { claimTunnel } from "../tunnels/claim.ts";
import { syncTunnel } from "../tunnels/policy-push.ts";
import { parseJson } from "./input.ts";

export const tunnelRoutes = new Hono<Authenticated>()
  .use(authenticate)
  .post("/claim", async (c) => {
    const body = await c.req.text();
    const { name, aliases } = parseJson(ClaimRequest, "body", () => body);
    const tunnel = await claimTunnel(c.env, c.var.db, {
      ownerId: c.var.userId,
      name: name === undefined ? undefined : checkedName("name", name, c.env),
      aliases: aliases.map((alias) => checkedName("aliases", alias, c.env)),
    });
    return c.json(present(tunnel, new URL(c.req.url), c.env));
  })
  .get("/:id/status", async (c) => {
    const tunnel = await ownTunnel(c, c.req.param("id"));
    return c.json<TunnelStatus>(await tunnelObject(c.env, tunnel.id).status());
  })
  .get("/:id/connect", async (c) => {
    const offered = c.req.header("sec-websocket-protocol")?.split(/\s*,\s*/);
    if (c.req.header("upgrade")?.toLowerCase() !== "websocket" || !offered?.includes(SUBPROTOCOL)) {
      const message = `This route takes a WebSocket that speaks ${SUBPROTOCOL}.`;
      throw new ApiError("unsupported_protocol", message);
    }
    const header = c.req.header(HELLO_HEADER) ?? "";
    const hello = parseJson(Hello, HELLO_HEADER, () => decodeURIComponent(header));

    const tunnel = await ownTunnel(c, c.req.param("id"));
    return tunnelObject(c.env, tunnel.id).fetch(attachCall({ hello }));
  });

async function ownTunnel(c: Context<Authenticated>, id: string): Promise<TunnelRecord> {
  const tunnel = await syncTunnel(c.env, c.var.db, id);
  if (tunnel?.ownerId !== c.var.userId) throw new ApiError("not_found", "There is no such tunnel.");
  return tunnel;
}

/** Takes a label, or a whole hostname under the edge's domain. */
function checkedName(field: string, requested: string, env: Env): string {
  const domain = domainOf(env);
  const name = (domain && labelUnder(domain, requested)) ?? requested;
  const problem = nameProblem(name);
  if (problem) throw new ApiError("invalid_request", `${field}: "${name}" ${problem}`);
  return name;
}

function present({ id, name, names }: TunnelRecord, control: URL, env: Env): Tunnel {
  const hostnames = names.map((each) => ({ name: each, url: publicUrl(each, control, env) }));
  return { id, name, url: publicUrl(name, control, env), hostnames };
}
