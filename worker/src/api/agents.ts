import { findTunnel, type TunnelRecord } from "../../../database/tunnels.ts";
import { clientAddress } from "../../../durable-objects/hosts.ts";
import { ApiError } from "../../../protocol/api/errors.ts";
import { claimTunnel, connectTunnel, openAnonymousTunnel } from "../../../protocol/api/tunnels.ts";
import { Hello, HELLO_HEADER, SUBPROTOCOL } from "../../../protocol/handshake.ts";
import { noSuch, tunnelFor } from "../auth/access.ts";
import { bearerToken } from "../auth/caller.ts";
import { hashOf } from "../auth/secrets.ts";
import { attachAfresh, handOver } from "../tunnels/attach.ts";
import { claim } from "../tunnels/claim.ts";
import { checkedName, isCustom, shortName } from "../tunnels/names.ts";
import { createAnonymousTunnel } from "../tunnels/open-mode.ts";
import { presentTunnel } from "../tunnels/present.ts";
import type { BearerCall } from "./call.ts";
import { boundToken, type Endpoint, forAgents, forAnyone, type Incoming } from "./endpoint.ts";
import { parseJson } from "./input.ts";

const connect = forAgents(connectTunnel, async (call, { params }) => {
  const { env, request, address, audit, bearer, asUser } = call;
  const tunnel = asUser
    ? await tunnelFor(asUser, params.id, "serve")
    : await boundTunnel(call, [params.id]);
  const attach = { hello: readHello(request), credential: bearer.hash, address };
  if (attach.hello.received !== undefined) {
    audit.action = undefined;
    return handOver(env, tunnel.id, attach);
  }
  audit.detail = { tunnel: tunnel.name, token: bearer.tokenId, version: attach.hello.version };
  return attachAfresh(call, tunnel, attach);
});

export const agentEndpoints: Endpoint[] = [
  forAgents(claimTunnel, async (call, { body }) => {
    const { env, audit, asUser } = call;
    if (!asUser) {
      const names = [...(body.name && !body.isRemembered ? [body.name] : []), ...body.aliases];
      audit.action = undefined;
      return { ...presentTunnel(call, await boundTunnel(call, names)), warnings: [] };
    }

    audit.ownerId = asUser.context.ownerId;
    const { tunnel, hasChanged } = await claim(asUser, {
      name: body.name && checkedName("name", body.name, env),
      aliases: body.aliases.map((alias) =>
        isCustom(alias, env) ? alias : checkedName("aliases", alias, env),
      ),
      fields: { region: body.region },
    });
    if (!hasChanged) audit.action = undefined;
    audit.detail = { tunnel: tunnel.name, id: tunnel.id, aliases: body.aliases };
    const isPlaced = body.region && body.region !== tunnel.region;
    const warnings = isPlaced
      ? ["The tunnel exists already, and stays where it was placed. The region has no effect."]
      : [];
    return { ...presentTunnel(call, tunnel), warnings };
  }),

  forAnyone(openAnonymousTunnel, async (call, { body }) => {
    const { tunnel, token } = await createAnonymousTunnel(call, body.region);
    call.audit.detail = { tunnel: tunnel.name, id: tunnel.id };
    return { ...presentTunnel(call, tunnel), token };
  }),

  {
    route: connectTunnel,
    serve: (incoming) =>
      connect.serve(incoming).catch((error: unknown) => connectWithoutDatabase(incoming, error)),
  },
];

/** The bearer's own tunnel, if all of `references` are its id or its names. */
async function boundTunnel(
  { env, db, bearer, audit }: BearerCall,
  references: string[],
): Promise<TunnelRecord> {
  const tunnel = await findTunnel(db, bearer.tunnelId ?? "");
  if (!tunnel) throw noSuch("tunnel");
  audit.ownerId = tunnel.ownerId;
  const own = [tunnel.id, ...tunnel.hostnames.map(({ name }) => name)];
  if (references.every((reference) => own.includes(shortName(reference, env)))) return tunnel;
  throw boundToken();
}

function readHello({ headers }: Request): Hello {
  const offered = headers.get("sec-websocket-protocol")?.split(/\s*,\s*/);
  if (headers.get("upgrade")?.toLowerCase() !== "websocket" || !offered?.includes(SUBPROTOCOL)) {
    throw new ApiError(
      "unsupported_protocol",
      `This route takes a WebSocket that speaks ${SUBPROTOCOL}.`,
    );
  }
  return parseJson(Hello, HELLO_HEADER, () => decodeURIComponent(headers.get(HELLO_HEADER) ?? ""));
}

/** An object knows the tokens that have attached to it, so their agents can return while D1 is down. */
async function connectWithoutDatabase(
  { env, request, params }: Incoming,
  error: unknown,
): Promise<Response> {
  const [token, id = ""] = [bearerToken(request), params.id];
  if (error instanceof ApiError || !token || !/^(tun|wrk)_[\da-f]{20}$/.test(id)) throw error;
  const attach = {
    hello: readHello(request),
    credential: await hashOf(token),
    address: clientAddress(request, env),
  };
  return handOver(env, id, attach).catch((refusal: unknown) => {
    // Only D1 can say for certain that a token is no good.
    const isDoubtful = refusal instanceof ApiError && [401, 404].includes(refusal.status);
    throw isDoubtful ? error : refusal;
  });
}
