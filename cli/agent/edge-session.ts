import { randomUUID } from "node:crypto";
import * as zlib from "node:zlib";
import type { WebSocket } from "ws";
import { closeArguments } from "../../protocol/closing.ts";
import { Compression } from "../../protocol/compression.ts";
import { CLOSE, HEARTBEAT, type Hello, type Ready } from "../../protocol/handshake.ts";
import type { RequestHead } from "../../protocol/heads.ts";
import { type Notice, parseNotice } from "../../protocol/notices.ts";
import { Session } from "../../protocol/session.ts";
import type { Stream } from "../../protocol/stream.ts";
import { messageOf } from "../base/failure.ts";
import { countRelayedBytes } from "./heap.ts";
import { Heartbeat } from "./heartbeat.ts";

/** How long the edge has to answer our closing handshake. */
const CLOSE_TIMEOUT_MS = 1000;
/** Both sides are busy just after connecting, so one answer may be late. */
const TIMED_PINGS = 4;

/** How a WebSocket closed. The code is one of `CLOSE`, or one that a network failure caused. */
export interface SocketClose {
  code: number;
  reason: string;
}

/** Keeps the client's side of one session alive over one WebSocket after another. */
export class EdgeSession {
  readonly #id = randomUUID();
  readonly #session: Session;
  #isEstablished = false;
  #becameReady = false;
  #current:
    | { socket: WebSocket; onReady: () => void; end: (closed: SocketClose) => void }
    | undefined;

  constructor(
    onOpen: (stream: Stream, head: RequestHead) => void,
    onNotice?: (notice: Notice) => void,
  ) {
    this.#session = new Session({
      now: () => performance.now(),
      // Frames are sent after this turn of the event loop, so that they share one message.
      defer: setImmediate,
      onOpen,
      onLinkFrame: (frame) => {
        if (frame.type === "ready") this.#ready(frame);
        const notice = frame.type === "notice" && parseNotice(frame.json);
        if (notice) onNotice?.(notice);
      },
    });
  }

  get identity(): Pick<Hello, "session" | "received"> {
    return { session: this.#id, received: this.#isEstablished ? this.received : undefined };
  }

  /** Whether frames are waiting, and how far the edge has acknowledged. */
  get backlog(): { isWaiting: boolean; acknowledged: number } {
    const { bytesInFlight, acknowledged } = this.#session.link;
    return { isWaiting: bytesInFlight > 0, acknowledged };
  }

  get received(): number {
    return this.#session.link.offsets.received;
  }

  /** Runs the session over a paused socket. Resolves when that socket closes or is dropped. */
  runOver(socket: WebSocket, onReady: () => void): Promise<SocketClose> {
    return new Promise((resolve) => {
      const heartbeat = new Heartbeat(
        () => socket.send(HEARTBEAT.request),
        () => this.drop("the edge stopped answering"),
      );
      const end = (closed: SocketClose): void => {
        // The received offset must not change after this, because the next hello reports it.
        socket.removeAllListeners("message").off("close", onClose);
        heartbeat.stop();
        this.#session.link.detach();
        this.#current = undefined;
        resolve(closed);
      };
      const onClose = (code: number, reason: Buffer): void =>
        end({ code, reason: reason.toString() });

      this.#current = { socket, onReady, end };
      socket.on("close", onClose);
      socket.on("message", (message: Buffer, isBinary) => {
        heartbeat.heard();
        if (isBinary) this.#receive(message);
      });
      socket.resume();
    });
  }

  /** Asks the edge to send no more requests, and to close once those in flight are done. */
  drain(): void {
    this.#session.link.signal({ type: "drain" });
  }

  /** Tells the edge that an app is back. If this is lost, the next connection has the same effect. */
  sayReachable(): void {
    this.#session.link.signal({ type: "reachable" });
  }

  /** Drops the socket without a close frame, so that the session can still be resumed. */
  drop(reason: string): void {
    this.#current?.socket.terminate();
    this.#current?.end({ code: CLOSE.dropped, reason });
  }

  /** Ends the session permanently, and fails its streams. */
  end(closed: SocketClose = { code: CLOSE.done, reason: "" }): void {
    if (this.#current) {
      const { socket, end } = this.#current;
      const timer = setTimeout(() => socket.terminate(), CLOSE_TIMEOUT_MS);
      socket.once("close", () => clearTimeout(timer)).close(...closeArguments(closed));
      end(closed);
    }
    this.#session.abort("offline");
  }

  #receive(message: Buffer): void {
    countRelayedBytes(message.length);
    this.#becameReady = false;
    try {
      this.#session.receive(message);
      // This waits for the end of the message, because a notice of the rules may follow `ready`.
      if (this.#becameReady) this.#current?.onReady();
    } catch (error) {
      this.end({ code: CLOSE.broken, reason: messageOf(error) });
    }
  }

  #ready({ received, brotli }: Ready): void {
    if (!this.#current) return;
    const { socket } = this.#current;
    const send = (message: Uint8Array): void => {
      socket.send(message);
      countRelayedBytes(message.length);
    };
    this.#session.compression = brotli ? new Compression(zlib) : undefined;
    this.#session.attach(send, received);
    this.#isEstablished = this.#becameReady = true;
    if (brotli) this.#timeRoundTrips(socket, TIMED_PINGS);
  }

  /** Shows a near edge before the first response is compressed for it. A ping wakes no object. */
  #timeRoundTrips(socket: WebSocket, count: number): void {
    const sentAt = performance.now();
    socket.ping();
    socket.once("pong", () => {
      if (this.#current?.socket !== socket) return;
      this.#session.link.noteRoundTrip(performance.now() - sentAt);
      if (count > 1) this.#timeRoundTrips(socket, count - 1);
    });
  }
}
