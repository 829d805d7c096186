import type { Traffic } from "../../../protocol/api/activity.ts";
import type { LinkOffsets } from "../../../protocol/link.ts";
import type { StreamState } from "../../../protocol/stream.ts";
import type { Admission } from "../../access/cookie-signer.ts";
import type { RateLimiterState } from "../../access/rate-limiter.ts";
import type { AttachCall, DialCall } from "./calls.ts";

/** The counters that have not been reported to Presence yet, and when the next report is due. */
export interface ReporterState {
  traffic: Traffic;
  dueAt: number | null;
  delayMs: number;
  reportedAt: number;
  /** An older object saves neither of these. */
  countedAt?: number;
  watchedUntil?: number;
}

/** The tunnel's own state. Every agent's socket holds a copy of it. */
export interface SharedState {
  nextStreamId: number;
  rateLimits: RateLimiterState;
  reporter: ReporterState;
  deliveryDueAt: number | null;
  alarmAt: number | null;
}

export interface SavedLink {
  offsets: LinkOffsets;
  heardAt: number;
}

export interface AgentAttachment extends SavedLink {
  role: "agent";
  call: AttachCall;
  connectedAt: number;
  isDraining: boolean;
  /** The hello cannot tell, because an older object saved the offer without accepting it. */
  compresses?: boolean;
  shared: SharedState;
}

/** Which agent's session carries a visitor's socket, and why the visitor was allowed in. */
export interface SocketAccess {
  session: string;
  admission: Admission | undefined;
}

export interface VisitorAttachment extends SocketAccess {
  role: "visitor";
  stream: StreamState;
}

export interface PeerActivity {
  /** Bytes towards the app. */
  bytesIn: number;
  bytesOut: number;
  lastActiveAt: number;
}

export interface PeerAttachment extends SavedLink {
  role: "peer";
  call: DialCall;
  agentSession: string;
  openedAt: number;
  activity: PeerActivity;
  peerStream: StreamState;
  agentStream: StreamState;
}

/** What a socket carries through hibernation, which wipes the object's memory. */
export type Attachment = AgentAttachment | VisitorAttachment | PeerAttachment;

/** Sockets outlive deploys. One of another version or role is closed, and its owner reconnects. */
const VERSION = 1;
/** After a rollback, an older edge must close such a socket, because it cannot decompress. */
const COMPRESSING_VERSION = 2;

export function writeAttachment(socket: WebSocket, attachment: Attachment): void {
  const compresses = attachment.role === "agent" && attachment.compresses;
  socket.serializeAttachment({ version: compresses ? COMPRESSING_VERSION : VERSION, attachment });
}

export type Saved<Kind extends Attachment> = Kind & { socket: WebSocket };

export interface SavedSockets {
  agents: Saved<AgentAttachment>[];
  visitors: Saved<VisitorAttachment>[];
  peers: Saved<PeerAttachment>[];
  unknown: WebSocket[];
}

export function readSockets(state: DurableObjectState): SavedSockets {
  const sockets: SavedSockets = { agents: [], visitors: [], peers: [], unknown: [] };
  for (const socket of state.getWebSockets()) {
    const kept: { version: number; attachment: Attachment } | null = socket.deserializeAttachment();
    if (kept?.version !== VERSION && kept?.version !== COMPRESSING_VERSION)
      sockets.unknown.push(socket);
    else if (kept.attachment.role === "agent") sockets.agents.push({ ...kept.attachment, socket });
    else if (kept.attachment.role === "peer") sockets.peers.push({ ...kept.attachment, socket });
    else if (kept.attachment.role === "visitor")
      sockets.visitors.push({ ...kept.attachment, socket });
    else sockets.unknown.push(socket);
  }
  return sockets;
}
