import type { Closing } from "../../../protocol/closing.ts";
import { ProtocolError } from "../../../protocol/errors.ts";
import { encodeFrame, type LinkFrame, packMessage } from "../../../protocol/frames.ts";
import { CLOSE } from "../../../protocol/handshake.ts";
import {
  HEARTBEAT_INTERVAL_MS,
  PROBE_MS,
  SESSION_HOLD_MS,
  SILENCE_LIMIT_MS,
} from "../../../protocol/limits.ts";
import { MAX_LINK_WINDOW_BYTES } from "../../../protocol/link-window.ts";
import { Session, type SessionOptions } from "../../../protocol/session.ts";
import { closeSocket, sendIfOpen } from "../../runtime/sockets.ts";
import { soon } from "../../runtime/soon.ts";
import { type Attachment, type SavedLink, writeAttachment } from "./attachments.ts";

const PING_AFTER_MS = 1000;
/** This is longer than any gap that can be resumed, so only a side that never acknowledges hits it. */
const ACK_LIMIT_MS = 60_000;
/** An honest side reads what it acknowledges, so it never leaves this much unread. */
const MAX_UNREAD_BYTES = 2 * MAX_LINK_WINDOW_BYTES;

type Connection =
  | { state: "online"; socket: WebSocket }
  | { state: "away"; since: number }
  | { state: "ended"; since: number };

export interface SocketSessionOptions extends Pick<SessionOptions, "meter" | "lastOpened"> {
  state: DurableObjectState;
  /** The other side asks for no more streams. */
  onDrain?: () => void;
  /** The other side can reach an app again. */
  onReachable?: () => void;
  /** The session has lost its socket, or has ended. `reason` is for the connection log. */
  onLeave: (reason: string) => void;
}

/** Runs the edge's side of a session with an agent or a peer, over one socket after another. */
export class SocketSession {
  readonly session: Session;
  readonly #host: SocketSessionOptions;
  readonly #probes = new Set<() => void>();
  #connection: Connection;
  #heardAt: number;
  /** What had been sent at an earlier sweep, for as long as it is not acknowledged. */
  #overdue: { offset: number; since: number; pingedAt: number } | undefined;

  constructor(options: SocketSessionOptions, saved?: SavedLink & { socket: WebSocket }) {
    this.#host = options;
    this.#heardAt = saved?.heardAt ?? Date.now();
    this.#connection = { state: "away", since: Date.now() };
    this.session = new Session({
      now: Date.now,
      defer: (flush) => (this.isBusy ? setTimeout(flush, 0) : soon(flush)),
      offsets: saved?.offsets,
      lastOpened: options.lastOpened,
      meter: options.meter,
      onLinkFrame: (frame) => {
        if (frame.type === "drain") options.onDrain?.();
        else if (frame.type === "reachable") options.onReachable?.();
      },
    });
    if (saved) this.#use(saved.socket, saved.offsets.sent);
  }

  /**
   * If so, frames wait for the next turn of the event loop, because each message has a high cost.
   * After hibernation the constructor reads this, before a subclass has set its fields.
   */
  protected get isBusy(): boolean {
    return false;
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

  /** This includes heartbeats, which the runtime answers and records. */
  get lastSeenAt(): number {
    const heartbeat =
      this.socket && this.#host.state.getWebSocketAutoResponseTimestamp(this.socket);
    return Math.max(this.#heardAt, heartbeat?.getTime() ?? 0);
  }

  /** Whether it is online but slow to answer. In a pool, the other agents are tried first. */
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

  /** Moves the session to a new socket. The other side has received everything before `offset`. */
  connect(socket: WebSocket, offset: number, greeting: LinkFrame[] = []): void {
    this.lose();
    this.#heardAt = Date.now();
    const { received } = this.session.link.offsets;
    const ready: LinkFrame = { type: "ready", received, brotli: this.session.compression && true };
    sendIfOpen(socket, packMessage([ready, ...greeting].map(encodeFrame)));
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
      const isTheirFault = error instanceof ProtocolError;
      this.end({ code: CLOSE.broken, reason: isTheirFault ? error.message : "edge error" });
      if (!isTheirFault) console.error(error);
    }
  }

  /** Closes the socket, and keeps the session so that it can be resumed. */
  lose(): void {
    const { socket } = this;
    if (!socket) return;
    this.#heardAt = this.lastSeenAt;
    const since = Math.min(Date.now(), this.#heardAt + SILENCE_LIMIT_MS);
    this.#connection = { state: "away", since };
    this.session.link.detach();
    closeSocket(socket, { code: CLOSE.dropped, reason: "" });
    this.#answerProbes();
    this.#host.onLeave("lost");
  }

  end(closing: Closing): void {
    if (this.#connection.state === "ended") return;
    const { socket } = this;
    this.#heardAt = this.lastSeenAt;
    if (socket) closeSocket(socket, closing);
    this.#connection = { state: "ended", since: this.leftAt ?? Date.now() };
    this.session.abort("offline");
    this.#answerProbes();
    if (closing.code === CLOSE.dismissed) this.#host.onLeave(closing.reason);
    else if (closing.code === CLOSE.broken) this.#host.onLeave("protocol_error");
    else this.#host.onLeave(socket ? "stopped" : "lost");
  }

  /** Sends a ping. Resolves when anything arrives, the socket closes, or the time is up. */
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

  /** Closes a socket that is silent, and ends a session that was not resumed in time. */
  review(now: number): void {
    // The second test asks the runtime, which is slow. The first saves a busy tunnel that cost.
    const isQuiet = now - this.#heardAt > SILENCE_LIMIT_MS;
    if (isQuiet && now - this.lastSeenAt > SILENCE_LIMIT_MS) this.lose();

    const connection = this.#connection;
    const isGone = connection.state === "away" && now - connection.since >= SESSION_HOLD_MS;
    if (isGone) this.end({ code: CLOSE.done, reason: "" });
  }

  /** Acknowledgements travel with other frames. When none has come for a while, asks for one. */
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

  save(attachmentWith: (link: SavedLink) => Attachment): void {
    this.#overdue = undefined;
    const link = { offsets: this.session.link.offsets, heardAt: this.#heardAt };
    if (this.socket) writeAttachment(this.socket, attachmentWith(link));
  }

  /** The other side has closed its socket: permanently, or to resume on another. */
  closed(closing: Closing): void {
    if (closing.code === CLOSE.done || closing.code === CLOSE.broken) this.end(closing);
    else this.lose();
  }

  #use(socket: WebSocket, offset: number): void {
    this.#connection = { state: "online", socket };
    this.session.attach((message) => sendIfOpen(socket, message), offset);
  }

  #answerProbes(): void {
    for (const finish of this.#probes) finish();
  }
}
