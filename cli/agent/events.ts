import type { Guard } from "../../protocol/access-rules.ts";
import type { HeaderList } from "../../protocol/heads.ts";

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

export interface OnlineEvent {
  event: "online";
  id: string;
  name: string;
  url: string;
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
  | { event: "reconnecting"; reason: string; advice?: string; delayMs: number }
  /** Something that the owner should know, such as the cure for an app's refusal. */
  | { event: "hint"; message: string }
  | { event: "debug"; message: string };

export type Emit = (event: AgentEvent) => void;
