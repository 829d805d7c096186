import type { Traffic } from "../../protocol/api/activity.ts";
import type { Closing } from "../../protocol/closing.ts";
import { ProtocolError } from "../../protocol/errors.ts";
import { encodeFrame, packMessage } from "../../protocol/frames.ts";
import { CLOSE, type Dismissal } from "../../protocol/handshake.ts";
import {
  HEARTBEAT_INTERVAL_MS,
  PROBE_MS,
  SESSION_HOLD_MS,
  SILENCE_LIMIT_MS,
} from "../../protocol/limits.ts";
import { MAX_LINK_WINDOW_BYTES } from "../../protocol/link-window.ts";
import { Session } from "../../protocol/session.ts";
import { soon } from "../soon.ts";
import {
  type AgentAttachment,
  type Saved,
  type SharedState,
  writeAttachment,
} from "./attachments.ts";
import type { AttachCall } from "./calls.ts";
import { retire, sendIfOpen } from "./sockets.ts";

const PING_AFTER_MS = 1000;
/** Longer than any gap that can be resumed, so only an agent that withholds them gets here. */
const ACK_LIMIT_MS = 60_000;
/** More than an agent that reads what it acknowledges can leave unread. */
const MAX_UNREAD_BYTES = 2 * MAX_LINK_WINDOW_BYTES;

type Connection =
  | { state: "online"; socket: WebSocket }
  | { state: "away"; since: number }
  | { state: "ended"; since: number };

export interface SessionHost {
  state: DurableObjectState;
  meter: Traffic;
  /** The sessions that take requests are no longer the same. */
  onRosterChange: () => void;
  /** The session has lost its socket, or has ended. `reason` is for the connection log. */
  onLeave: (agent: AgentSession, reason: string) => void;
}

/** The edge's side of a session: whichever socket carries it, and whether the agent is there. */
export class AgentSession {
  readonly call: AttachCall;
  readonly hello: AttachCall["hello"];
  readonly connectedAt: number;
  readonly session: Session;
  readonly #host: SessionHost;
  readonly #probes = new Set<() => void>();
  #connection: Connection;
  #heardAt: number;
  #isDraining: boolean;
  /** What had been sent at an earlier sweep, for as long as it is not acknowledged. */
  #overdue: { offset: number; since: number; pingedAt: number } | undefined;
  /** HTTP requests in flight, as their exchanges count them. */
  requests = 0;

  constructor(host: SessionHost, call: AttachCall, saved?: Saved<AgentAttachment>) {
    this.call = call;
    this.hello = call.hello;
    this.connectedAt = saved?.connectedAt ?? Date.now();
    this.#host = host;
    this.#heardAt = saved?.heardAt ?? Date.now();
    this.#isDraining = saved?.isDraining ?? false;
    this.#connection = { state: "away", since: Date.now() };
    this.session = new Session({
      now: Date.now,
      defer: soon,
      offsets: saved?.offsets,
      lastOpened: saved && saved.shared.nextStreamId - 1,
      meter: host.meter,
      onLinkFrame: (frame) => {
        if (frame.type !== "drain") return;
        this.#isDraining = true;
        host.onRosterChange();
      },
    });
    if (saved) this.#use(saved.socket, saved.offsets.sent);
  }

  get socket(): WebSocket | undefined {
    return this.#connection.state === "online" ? this.#connection.socket : undefined;
  }

  get leftAt(): number | null {
    return this.#connection.state === "online" ? null : this.#connection.since;
  }

  get hasEnded(): boolean {
    return this.#connection.state === "ended";
  }

  /** Heartbeats included, which the runtime answers and keeps the time of. */
  get lastSeenAt(): number {
    const heartbeat =
      this.socket && this.#host.state.getWebSocketAutoResponseTimestamp(this.socket);
    return Math.max(this.#heardAt, heartbeat?.getTime() ?? 0);
  }

  get isDraining(): boolean {
    return this.#isDraining;
  }

  /** Online, but slow to answer: in a pool, the others are tried first. */
  get isDoubtful(): boolean {
    const now = Date.now();
    if (now - this.#heardAt <= PING_AFTER_MS + PROBE_MS) return false;
    const hasMissedPing = now - (this.#overdue?.since ?? now) > PING_AFTER_MS + PROBE_MS;
    return hasMissedPing || now - this.lastSeenAt > HEARTBEAT_INTERVAL_MS + PROBE_MS;
  }

  /** Whether the attachment can hold all there is to know. */
  get canHibernate(): boolean {
    return this.socket !== undefined && this.session.isDelivered;
  }

  heardSince(time: number): boolean {
    return this.socket !== undefined && this.#heardAt >= time;
  }

  /** Moves the session to a new socket. The agent has received everything before `offset`. */
  connect(socket: WebSocket, offset: number): void {
    this.lose();
    this.#heardAt = Date.now();
    const { received } = this.session.link.offsets;
    sendIfOpen(socket, packMessage([encodeFrame({ type: "ready", received })]));
    this.#use(socket, offset);
  }

  receive(message: ArrayBuffer | string): void {
    this.#heardAt = Date.now();
    this.#answerProbes();
    try {
      if (typeof message === "string") throw new ProtocolError("unexpected text message");
      if ((this.socket?.bufferedAmount ?? 0) > MAX_UNREAD_BYTES) {
        throw new ProtocolError("not reading");
      }
      this.session.receive(new Uint8Array(message));
    } catch (error) {
      // Whatever was thrown, the rest of the message is lost, and so the session must end.
      const isAgentsFault = error instanceof ProtocolError;
      this.end({ code: CLOSE.broken, reason: isAgentsFault ? error.message : "edge error" });
      if (!isAgentsFault) console.error(error);
    }
  }

  /** Gives up the socket and keeps the session, for the agent to resume. */
  lose(): void {
    const { socket } = this;
    if (!socket) return;
    this.#heardAt = this.lastSeenAt;
    const since = Math.min(Date.now(), this.#heardAt + SILENCE_LIMIT_MS);
    this.#connection = { state: "away", since };
    this.session.link.detach();
    retire(socket, { code: CLOSE.dropped, reason: "" });
    this.#answerProbes();
    this.#host.onLeave(this, "lost");
  }

  end(closing: Closing): void {
    if (this.#connection.state === "ended") return;
    const { socket } = this;
    this.#heardAt = this.lastSeenAt;
    if (socket) retire(socket, closing);
    this.#connection = { state: "ended", since: this.leftAt ?? Date.now() };
    this.session.abort("offline");
    this.#answerProbes();
    if (closing.code === CLOSE.dismissed) this.#host.onLeave(this, closing.reason);
    else if (closing.code === CLOSE.broken) this.#host.onLeave(this, "protocol_error");
    else this.#host.onLeave(this, socket ? "stopped" : "lost");
  }

  dismiss(reason: Dismissal): void {
    this.end({ code: CLOSE.dismissed, reason });
  }

  /** Resolves when the agent answers, its socket goes, or the time is up. */
  probe(): Promise<void> {
    if (!this.socket) return Promise.resolve();
    return new Promise((resolve) => {
      const finish = (): void => {
        clearTimeout(timer);
        this.#probes.delete(finish);
        resolve();
      };
      const timer = setTimeout(finish, PROBE_MS);
      this.#probes.add(finish);
      this.session.link.signal({ type: "ping" });
    });
  }

  /** Acts on silence, on a wait that is over, and on a drain that is complete. */
  review(now: number): void {
    // The first test spares a busy tunnel the second, which asks the runtime.
    const isQuiet = now - this.#heardAt > SILENCE_LIMIT_MS;
    if (isQuiet && now - this.lastSeenAt > SILENCE_LIMIT_MS) this.lose();

    const connection = this.#connection;
    const isGone = connection.state === "away" && now - connection.since >= SESSION_HOLD_MS;
    const isDrained = this.#isDraining && this.requests === 0;
    if (isGone || isDrained) this.end({ code: CLOSE.done, reason: "" });
  }

  /** Acknowledgements ride on other frames. When none has come for a while, asks for one. */
  chaseAcknowledgement(now: number): void {
    const { link } = this.session;
    if (!this.#overdue || link.acknowledged >= this.#overdue.offset) {
      const offset = link.offsets.sent;
      this.#overdue = link.bytesInFlight > 0 ? { offset, since: now, pingedAt: now } : undefined;
    } else if (now - this.#overdue.since > ACK_LIMIT_MS) {
      this.end({ code: CLOSE.broken, reason: "no acknowledgement" });
    } else if (now - this.#overdue.pingedAt >= PING_AFTER_MS) {
      this.#overdue.pingedAt = now;
      link.signal({ type: "ping" });
    }
  }

  save(shared: SharedState): void {
    this.#overdue = undefined;
    if (!this.socket) return;
    writeAttachment(this.socket, {
      role: "agent",
      call: this.call,
      connectedAt: this.connectedAt,
      offsets: this.session.link.offsets,
      heardAt: this.#heardAt,
      isDraining: this.#isDraining,
      shared,
    });
  }

  #use(socket: WebSocket, offset: number): void {
    this.#connection = { state: "online", socket };
    this.session.attach((message) => sendIfOpen(socket, message), offset);
  }

  #answerProbes(): void {
    for (const finish of this.#probes) finish();
  }
}
