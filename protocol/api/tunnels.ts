import * as z from "zod";
import { MAX_HOSTNAMES } from "../limits.ts";
import { Protocol } from "../protocols.ts";
import { Access, RuleSource } from "../rule-sources.ts";
import { RuleChanges } from "../rules.ts";
import { Shedding } from "../shedding.ts";
import { SavedRules } from "../webhooks/first-providers.ts";
import { Erasure } from "./backlogs.ts";
import { Done, Flag, line, pageOf, PageQuery, Reference, Time } from "./fields.ts";
import { Backlog } from "./history.ts";
import { route } from "./route.ts";
import { Region } from "./status.ts";

export const Tunnel = z.object({
  id: z.string(),
  name: z.string(),
  url: z.string(),
  /** Every name of the tunnel. Its main name comes first. */
  hostnames: z.array(z.object({ name: z.string(), url: z.string(), reserved: z.boolean() })),
  /** `user:<name>`, `team:<slug>` or `anonymous`. */
  owner: z.string(),
  protocol: z.string(),
  /** False for a TCP, UDP or p2p tunnel that only its owners and users with a grant may reach. */
  public: z.boolean().default(true),
  description: z.string(),
  /** The local port that its agent is expected to use. */
  port: z.int().nullable(),
  enabled: z.boolean(),
  region: z.string().nullable(),
  /** The rules saved through the API. An agent's own rules are enforced in addition. */
  rules: SavedRules,
  /** Rises with each `close`. An agent that claimed an earlier generation is refused. */
  generation: z.int(),
  createdAt: Time,
  lastUsedAt: Time,
  expiresAt: Time.nullable(),
});
export type Tunnel = z.infer<typeof Tunnel>;

/** What protects a tunnel now. An older edge leaves these fields out. */
export const Protections = z
  .object({
    /** The rules in force. When no agent is connected, the rules of the last one still hold. */
    rulesInForce: z.array(RuleSource),
    /** Left out when the edge cannot tell which rules the agents brought. */
    access: Access,
    /** When the saved lifetime ends, or ended. */
    closesAt: Time,
    backlog: Backlog,
    /** Set only while the history leaves requests out. */
    shedding: Shedding,
  })
  .partial();
export type Protections = z.infer<typeof Protections>;

export const ListedTunnel = Tunnel.extend({
  ...Protections.shape,
  /** `unknown` when the edge's live state cannot be read. */
  state: z.enum(["online", "offline", "disabled", "unknown"]),
  agents: z.int(),
  agentVersions: z.array(z.string()).default([]),
});
export type ListedTunnel = z.infer<typeof ListedTunnel>;

/** The live state of a tunnel, as its Durable Object reports it. */
export const TunnelStatus = z.object({
  /** True while an agent is connected or may still resume. */
  isOnline: z.boolean(),
  /** When an agent was last heard from, heartbeats included. */
  lastSeenAt: Time.nullable(),
  agents: z.int(),
  requests: z.int(),
  queued: z.int(),
  webSockets: z.int(),
  peers: z.int().default(0),
  /** An upper bound on the bodies and WebSocket messages that the object holds. */
  reservedBytes: z.int(),
  /** False when nothing keeps the object from hibernating. */
  isBusy: z.boolean(),
});
export type TunnelStatus = z.infer<typeof TunnelStatus>;

export const TunnelChanges = z
  .strictObject({
    description: line(200),
    port: z.int().min(1).max(65_535).nullable(),
    enabled: z.boolean(),
    protocol: Protocol,
    rules: RuleChanges,
  })
  .partial();
export type TunnelChanges = z.infer<typeof TunnelChanges>;

/** Further names to add to the same tunnel: labels, or whole hostnames. */
export const Aliases = z
  .array(Reference)
  .max(MAX_HOSTNAMES - 1)
  .default([]);

export const claimTunnel = route({
  method: "POST",
  path: "/api/tunnels/claim",
  summary: "Find the context's tunnel of that name, or create it; an agent's first call",
  access: "attach",
  action: "tunnel.claim",
  body: z.object({
    /** Without a name, the edge generates one. */
    name: Reference.optional(),
    /** True if the user did not choose the name. A tunnel-bound token then overrides it. */
    isRemembered: z.boolean().default(false),
    aliases: Aliases,
    region: Region.optional(),
    /**
     * If the tunnel had another protocol, it changes to this one, unless an agent is serving it.
     */
    protocol: Protocol.default("http"),
    /** Whether anyone may connect, on a raw port or, with `tlsPassthrough`, by its TLS name. */
    public: z.boolean().default(false),
    tlsPassthrough: z.boolean().default(false),
  }),
  result: Tunnel.extend({
    warnings: z.array(z.string()),
    /** Its team or the edge requires a login, unless its rules say otherwise. */
    loginByDefault: z.boolean().default(false),
  }),
});

export const openAnonymousTunnel = route({
  method: "POST",
  path: "/api/tunnels/anonymous",
  summary: "Create a tunnel without an account, where open mode is on",
  access: "public",
  action: "tunnel.create",
  body: z.object({ region: Region.optional() }),
  status: 201,
  result: Tunnel.extend({ token: z.string() }),
});

export const connectTunnel = route({
  method: "GET",
  path: "/api/tunnels/:id/connect",
  summary: "The agent's WebSocket, which speaks the tunnel protocol",
  access: "attach",
  action: "agent.connect",
  status: 101,
  result: z.never(),
});

export const listTunnels = route({
  method: "GET",
  path: "/api/tunnels",
  summary: "The context's tunnels or, for an admin with `all`, everyone's",
  access: "read",
  query: PageQuery.extend({ all: Flag }),
  result: pageOf(ListedTunnel),
});

export const createTunnel = route({
  method: "POST",
  path: "/api/tunnels",
  summary: "Create a tunnel ahead of its agent",
  access: "write",
  action: "tunnel.create",
  body: TunnelChanges.extend({
    subdomain: Reference.optional(),
    /** The same as `subdomain`. */
    name: Reference.optional(),
    region: Region.optional(),
  }),
  status: 201,
  result: ListedTunnel,
});

export const getTunnel = route({
  method: "GET",
  path: "/api/tunnels/:id",
  summary: "One tunnel, by id or name",
  access: "read",
  result: ListedTunnel,
});

export const getTunnelStatus = route({
  method: "GET",
  path: "/api/tunnels/:id/status",
  summary: "What the tunnel is carrying now; this wakes it",
  access: "read",
  result: TunnelStatus,
});

export const updateTunnel = route({
  method: "PATCH",
  path: "/api/tunnels/:id",
  summary: "Change a tunnel; disabling it disconnects its agents",
  access: "write",
  action: "tunnel.update",
  body: TunnelChanges.extend({
    aliases: Aliases,
    /** Removes the saved rules that a later version stored, and that this edge cannot read. */
    clearUnknownRules: z.boolean().optional(),
  }),
  result: ListedTunnel,
});

export const closeTunnel = route({
  method: "POST",
  path: "/api/tunnels/:id/close",
  summary: "Send the tunnel's agents away; it keeps its names, and its inbox stays on",
  access: "write",
  action: "tunnel.close",
  result: ListedTunnel,
});

export const deleteTunnel = route({
  method: "DELETE",
  path: "/api/tunnels/:id",
  summary: "Delete a tunnel with its history and inbox, and free its names",
  access: "write",
  action: "tunnel.delete",
  result: Done.extend(Erasure.shape),
});
