// The library's public types. This file imports nothing, so its declarations stand alone.

/** The flags of `tunnel http`, `tcp`, `udp` and `p2p`. Durations are in milliseconds, and sizes in bytes. */
export interface TunnelOptions {
  /** The app's port on this machine. Give this or `target`. */
  port?: number;
  /** `host:port`, an `http`, `https`, `https+insecure` or `h2c` URL, or a folder such as `./dist`. */
  target?: string;
  /** `http` unless stated. */
  protocol?: "http" | "tcp" | "udp" | "p2p";
  /** Without one, the edge makes up a name, which is remembered for this directory and target. */
  subdomain?: string | string[];
  /** Makes up a new name, in place of last time's. */
  new?: boolean;

  /** These four default to their `TUNNEL_*` variables, and then to the saved profile. */
  server?: string;
  token?: string;
  profile?: string;
  context?: string;

  /** How long the first connection may take; 30 s unless stated. */
  timeout?: number;
  /** Cancels the opening, or closes the tunnel. */
  signal?: AbortSignal;

  /** False ignores the tunnel options in `~/.tunnel/config.yaml`. */
  defaults?: boolean;
  region?: string;
  replace?: boolean;
  pool?: boolean;
  count?: number;
  reconnect?: boolean;
  compress?: boolean;
  /** Such as `/api=4000`, `/api=4000,strip` or `/docs=./docs`. With routes, no target is needed. */
  route?: string[];
  stripPrefix?: boolean;
  /** `name: value` sets a header, and `name:` removes it. */
  requestHeader?: string[];
  responseHeader?: string[];
  hostHeader?: string;
  translate?: boolean;
  rewriteBody?: boolean;
  caFile?: string;
  localTimeout?: number;

  password?: string;
  auth?: string;
  requireLogin?: boolean;
  allowUser?: string[];
  allowTeam?: string[];
  allowEmail?: string[];
  allowClaim?: string[];
  identityHeader?: string;
  identityClaim?: string;
  allowCidr?: string[];
  denyCidr?: string[];
  clientCert?: string[];
  publicPath?: string[];
  allowPreflight?: boolean;
  rateLimit?: number;
  visitorRateLimit?: number;
  maxBodySize?: number;
  maxResponseSize?: number;
  maxConnections?: number;
  /** In milliseconds. After this time the edge closes the tunnel, and `closed` resolves. */
  expires?: number;

  history?: boolean;
  inbox?: string[];
  inboxWait?: number;
  inboxReply?: number;
  inboxAttempts?: number;
  inboxOrder?: "strict" | "path" | "none";
  verify?: string[];
  webhookSecret?: string[];
  resign?: boolean;

  public?: boolean;
  capability?: string;
  tlsPassthrough?: boolean;
  idleTimeout?: number;
  secret?: string;
}

export interface Problem {
  code: string;
  message: string;
}

/** What each event's listeners get. The names are those of the CLI's `--json` lines. */
export interface TunnelEvents {
  /** The tunnel is back after `reconnecting`. */
  online: { url: string };
  /** An HTTP exchange has ended. `status` is null if the visitor left before the app answered. */
  request: {
    number: number;
    time: Date;
    method: string;
    path: string;
    status: number | null;
    durationMs: number;
    error?: Problem;
  };
  /** A peer of a TCP, UDP or p2p tunnel has reached the app, or failed to. */
  connection: { number: number; time: Date; address: string; user: string | null; error?: Problem };
  /** What the inbox holds: at the start unless it is empty, and with each `request` that is set aside. */
  inbox: {
    waiting: number;
    setAside: number;
    request?: { number: number; method: string; path: string; status: number | null };
    message: string;
  };
  /** The edge answered in the app's place. In a flood, one event stands for `count` requests. */
  refused: {
    count: number;
    time: Date;
    method: string;
    path: string;
    address: string;
    status: number;
    code: string;
    cause: string;
  };
  reconnecting: { reason: string; advice?: string; delayMs: number };
  /** Something that the owner should know, such as the cure for an app's refusal. */
  hint: { message: string };
  /** The tunnel has ended permanently, and not by `close`. `offline` follows. */
  error: Error & Problem;
  offline: undefined;
}

export type TunnelListener<Name extends keyof TunnelEvents> = (event: TunnelEvents[Name]) => void;

export interface Tunnel {
  readonly id: string;
  readonly name: string;
  readonly url: string;
  readonly protocol: "http" | "tcp" | "udp" | "p2p";
  /** The command that reaches a TCP, UDP or p2p tunnel from another machine. */
  readonly connect: string | undefined;
  /** Resolves once the tunnel has been closed, and rejects if it ended otherwise. */
  readonly closed: Promise<void>;
  on<Name extends keyof TunnelEvents>(name: Name, listener: TunnelListener<Name>): this;
  once<Name extends keyof TunnelEvents>(name: Name, listener: TunnelListener<Name>): this;
  off<Name extends keyof TunnelEvents>(name: Name, listener: TunnelListener<Name>): this;
  /** Gives running requests 5 s to finish. It never rejects, and the name is kept. */
  close(): Promise<void>;
  [Symbol.asyncDispose](): Promise<void>;
}
