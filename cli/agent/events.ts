import type { Guard } from "../../protocol/access-rules.ts";
import type { HeaderList } from "../../protocol/heads.ts";
import type { Protocol } from "../../protocol/protocols.ts";

export interface BodySample {
  /** The start of the body, as it was sent. */
  start: Buffer;
  totalBytes: number;
}

export interface Inspection {
  request: { headers: HeaderList; body: BodySample };
  response: { headers: HeaderList; body: BodySample };
}

export interface RequestEvent {
  event: "request";
  /** Per tunnel, and never repeated. */
  number: number;
  time: Date;
  method: string;
  path: string;
  /** Null when the visitor left before the app answered. */
  status: number | null;
  durationMs: number;
  /** Set when the exchange did not complete. */
  error?: { code: string; message: string };
  inspection?: Inspection;
}

/** A peer has reached the app, or failed to. */
export interface ConnectionEvent {
  event: "connection";
  number: number;
  time: Date;
  address: string;
  /** Null for a stranger to a public tunnel. */
  user: string | null;
  error?: { code: string; message: string };
}

export interface OnlineEvent {
  event: "online";
  id: string;
  name: string;
  url: string;
  protocol: Protocol;
  /** False when it takes only its owners, and those with a grant. */
  public: boolean;
  /** The command that reaches a TCP, UDP or p2p tunnel from another machine. */
  connect?: string;
  /** Where each of the tunnel's URLs leads, its own first. */
  routes: { url: string; target: string }[];
  hasPassword: boolean;
  /** What visitors are asked for. */
  guards: Guard[];
  hasHistory: boolean;
  /** Path prefixes. */
  inbox: string[];
  /** Each as `provider:/path`. */
  verifies: string[];
}

export type AgentEvent =
  | OnlineEvent
  | RequestEvent
  | ConnectionEvent
  | { event: "reconnecting"; reason: string; advice?: string; delayMs: number }
  /** Something that the owner should know, such as the cure for an app's refusal. */
  | { event: "hint"; message: string }
  | { event: "debug"; message: string };

export type Emit = (event: AgentEvent) => void;
