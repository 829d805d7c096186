import { ProtocolError } from "./errors.ts";
import {
  decodeMessage,
  type EncodedFrame,
  encodeFrame,
  type Frame,
  frameSize,
  isCompressed,
  type LinkFrame,
  packMessage,
} from "./frames.ts";
import { LinkSpeed } from "./link-speed.ts";
import { LinkWindow } from "./link-window.ts";
import { Queue } from "./queue.ts";

/** Hands one message to the current connection. It must not throw. */
export type Transport = (message: Uint8Array) => void;

export interface LinkOffsets {
  sent: number;
  received: number;
}

interface SentMessage {
  message: Uint8Array;
  endOffset: number;
  /** A message that was sent again has none, because its acknowledgement measures nothing. */
  timing: Timing | undefined;
}

interface Timing {
  sentAt: number;
  bytesInFlight: number;
  /** The message asked for an immediate answer, which then measures the round trip. */
  hasPing: boolean;
}

const PING = encodeFrame({ type: "ping" });

/**
 * Delivers stream frames exactly once over a succession of connections.
 *
 * Each side counts the bytes of stream frames it has received, and starts every message with that
 * offset. A message is kept until the peer's offset has passed it.
 */
export class Link {
  readonly #now: () => number;
  readonly #unacknowledged = new Queue<SentMessage>();
  #transport: Transport | undefined;
  #window = new LinkWindow();
  #speed = new LinkSpeed();
  #sent: number;
  #acknowledged: number;
  #received: number;
  #pingedOffset = 0;
  #filledOffset = 0;
  #owesAck = false;

  constructor(now: () => number, offsets: LinkOffsets = { sent: 0, received: 0 }) {
    this.#now = now;
    this.#sent = this.#acknowledged = offsets.sent;
    this.#received = offsets.received;
  }

  get offsets(): LinkOffsets {
    return { sent: this.#sent, received: this.#received };
  }

  get acknowledged(): number {
    return this.#acknowledged;
  }

  get bytesInFlight(): number {
    return this.#sent - this.#acknowledged;
  }

  /** How many more bytes may be sent now. */
  get room(): number {
    return this.#transport ? this.#window.bytes - this.bytesInFlight : 0;
  }

  /** How much to put in the next message. */
  get messageBytes(): number {
    return this.#window.messageBytes;
  }

  get bytesPerMs(): number {
    return this.#speed.bytesPerMs;
  }

  /** Whether the peer has pinged, and no message has left since. */
  get owesAck(): boolean {
    return this.#owesAck;
  }

  canResumeFrom(offset: number): boolean {
    if (offset === this.#acknowledged) return true;
    return [...this.#unacknowledged].some(({ endOffset }) => endOffset === offset);
  }

  /** Continues over a new connection, whose peer has received everything before `offset`. */
  attach(transport: Transport, offset: number): void {
    if (!this.canResumeFrom(offset)) throw new ProtocolError("cannot resume from that offset");
    for (const sent of this.#unacknowledged) sent.timing = undefined;
    this.#acknowledge(offset);
    this.#transport = transport;
    this.#window = new LinkWindow();
    this.#speed = new LinkSpeed();
    for (const { message } of this.#unacknowledged) transport(message);
    if (this.bytesInFlight > 0) this.signal({ type: "ping" });
  }

  /** Takes a round trip that was timed below this protocol, before any stream has shown one. */
  noteRoundTrip(tripMs: number): void {
    this.#speed.raise(0, tripMs);
  }

  detach(): void {
    this.#transport = undefined;
  }

  /** Sends stream frames as one message. Call it only while there is room. */
  send(frames: readonly EncodedFrame[]): void {
    for (const frame of frames) this.#sent += frameSize(frame);
    if (this.room <= 0) this.#filledOffset = this.#sent;

    // Requests and responses acknowledge each other, so only bulk data needs a ping. Pings are much
    // less than a window apart, so a full window always has an acknowledgement on its way.
    const unpingedBytes = this.#sent - Math.max(this.#pingedOffset, this.#acknowledged);
    // The sender must soon learn whether this link is worth compressing for.
    const needsSpeed = !this.#speed.isMeasured && frames.some(isCompressed);
    const hasPing = needsSpeed || unpingedBytes >= this.#window.messageBytes;
    if (hasPing) this.#pingedOffset = this.#sent;

    const message = this.#pack(hasPing ? [...frames, PING] : frames);
    const timing = { sentAt: this.#now(), bytesInFlight: this.bytesInFlight, hasPing };
    this.#unacknowledged.push({ message, endOffset: this.#sent, timing });
    this.#transport?.(message);
  }

  /** Sends an acknowledgement now, with an optional link frame. Neither is ever sent again. */
  signal(frame?: LinkFrame): void {
    this.#transport?.(this.#pack(frame ? [encodeFrame(frame)] : []));
  }

  /** Decodes one message, handles its `ack` and `ping` frames, and returns all its frames. */
  receive(message: Uint8Array): Frame[] {
    const { frames, streamBytes } = decodeMessage(message);
    this.#received += streamBytes;
    for (const frame of frames) {
      if (frame.type === "ack") this.#acknowledge(frame.offset);
      else if (frame.type === "ping") this.#owesAck = true;
    }
    return frames;
  }

  #pack(frames: readonly EncodedFrame[]): Uint8Array {
    this.#owesAck = false;
    return packMessage([encodeFrame({ type: "ack", offset: this.#received }), ...frames]);
  }

  #acknowledge(offset: number): void {
    if (offset > this.#sent) throw new ProtocolError("acknowledged more than was sent");
    const before = this.#acknowledged;
    let newest: Timing | undefined;
    let pinged: Timing | undefined;
    let oldest = this.#unacknowledged.first;
    for (; oldest && oldest.endOffset <= offset; oldest = this.#unacknowledged.first) {
      this.#unacknowledged.shift();
      this.#acknowledged = oldest.endOffset;
      newest = oldest.timing;
      if (newest?.hasPing) pinged = newest;
    }
    if (!newest) return;
    const now = this.#now();
    this.#speed.raise(newest.bytesInFlight, now - newest.sentAt);
    if (!pinged) return;
    const tripMs = now - pinged.sentAt;
    const wasFull = before < this.#filledOffset;
    this.#window.measure(this.#acknowledged - before, tripMs, wasFull);
    this.#speed.measure(pinged.bytesInFlight, tripMs, wasFull);
  }
}
