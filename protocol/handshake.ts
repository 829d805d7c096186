import * as z from "zod";
import { Rules } from "./rules.ts";

/** The protocol's version, agreed as the WebSocket subprotocol. */
export const SUBPROTOCOL = "tunnel.v1";

/**
 * The runtime answers these text messages by itself, so that heartbeats wake no object. It does so
 * on visitors' sockets too, so the text is something that no app would send.
 */
export const HEARTBEAT = {
  request: "\u0001tunnel:heartbeat",
  response: "\u0001tunnel:alive",
} as const;

/** The request header that carries a `Hello`, as percent-encoded JSON. */
export const HELLO_HEADER = "tunnel-hello";

const randomId = z.string().regex(/^[\w-]{8,64}$/);

export const Hello = z.object({
  /** Each process has one id, so that its connections do not compete with each other. */
  agent: randomId,
  session: randomId,
  /** The offset received so far. Absent until the agent has seen this session's `ready`. */
  received: z.int().nonnegative().optional(),
  version: z.string().max(64),
  /** What the agent serves, which must match the tunnel's protocol. Defaults to `http`. */
  protocol: z.string().max(20).optional(),
  /** The tunnel's generation when the agent claimed it. After a `close`, the agent is refused. */
  generation: z.int().nonnegative().optional(),
  /** Whether to share the tunnel with other agents that also set this. */
  pool: z.boolean(),
  /** Whether to take the tunnel even from an agent that is connected. */
  replace: z.boolean(),
  /** How long the agent waits for the app's response head. */
  timeoutMs: z.int().positive(),
  rules: Rules,
  /** How long ago the agent first came online. That much of its lifetime is used. */
  ageMs: z.int().nonnegative().optional(),
  /** The agent wants `notice` frames. An older agent is sent none. */
  notices: z.boolean().optional(),
  /** After a delivery could not reach its app, the agent sends `reachable` when the app is back. */
  watchesApps: z.boolean().optional(),
  /** The agent offers to compress data frames, in both directions. */
  brotli: z.boolean().optional(),
});
export type Hello = z.infer<typeof Hello>;

/** The hello that a peer sends for one connection. */
export const PeerHello = Hello.pick({ session: true, received: true }).extend({
  protocol: z.string().max(20),
  ticket: z.string().max(200).optional(),
});
export type PeerHello = z.infer<typeof PeerHello>;

export const encodeHello = (hello: Hello | PeerHello): string =>
  encodeURIComponent(JSON.stringify(hello));

/** The edge's first frame on every connection. */
export const Ready = z.object({
  received: z.int().nonnegative(),
  /** The edge accepts the hello's offer. An older edge would pass compressed bytes on as they are. */
  brotli: z.boolean().optional(),
});
export type Ready = z.infer<typeof Ready>;

/** Close codes on the agent's connection. After any other code, the session can be resumed. */
export const CLOSE = {
  /** The session is over, by agreement. */
  done: 1000,
  /** The agent must not return. The reason is a `Dismissal`. */
  dismissed: 4000,
  /** The session is over because one side broke the protocol. A new one may follow. */
  broken: 4001,
  /** The connection is given up, and the session may be resumed on another. */
  dropped: 4002,
} as const;

/** The reasons why the edge disconnects an agent permanently. */
export const DISMISSALS = {
  replaced: "Another agent replaced this one on the tunnel.",
  deleted: "The tunnel was deleted.",
  closed: "The tunnel was closed.",
  lifetime_over: "The tunnel has expired, because the time set with --expires is over.",
  disabled: "The tunnel is disabled.",
  suspended: "The worker is suspended.",
  quarantined: "The worker was deleted, and is in quarantine.",
  revoked: "The agent's token was revoked, or may no longer use this tunnel.",
  expired: "The agent's token has expired.",
} as const;
export type Dismissal = keyof typeof DISMISSALS;
