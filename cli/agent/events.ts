import type { Tunnel } from "../../protocol/api/tunnels.ts";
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

export type OnlineEvent = { event: "online" } & Pick<Tunnel, "id" | "name" | "url" | "hostnames">;

export type AgentEvent =
  | OnlineEvent
  | RequestEvent
  | { event: "reconnecting"; reason: string; advice?: string; delayMs: number }
  /** Something that the owner should know, such as the cure for an app's refusal. */
  | { event: "hint"; message: string }
  | { event: "debug"; message: string };

export type Emit = (event: AgentEvent) => void;
