import type { Compression } from "./compression.ts";
import { INITIAL_CREDIT } from "./credit.ts";
import { ProtocolError, type ResetReason } from "./errors.ts";
import {
  type CompressedFrame,
  type EncodedFrame,
  encodeFrame,
  frameSize,
  isCompressed,
  isData,
  type LinkFrame,
} from "./frames.ts";
import type { RequestHead } from "./heads.ts";
import {
  KiB,
  MAX_COMPRESSED_DATA_BYTES,
  MAX_HEAD_BYTES,
  MAX_MESSAGE_BYTES,
  MiB,
} from "./limits.ts";
import { Link, type LinkOffsets, type Transport } from "./link.ts";
import { Queue } from "./queue.ts";
import { Stream, type StreamHost, type StreamState } from "./stream.ts";
import { Turns } from "./turns.ts";

const MAX_URGENT_BYTES = 2 * MiB;
/** Text shrinks about this much, so a compressed frame takes this many messages' worth of it. */
const USUAL_COMPRESSION = 4;
/** A frame may hardly shrink. If it then outlasted the heartbeat, so would each resending of it. */
const MAX_TURN_MS = 2000;
/** A small response may make its message a little too long, and is then not split over two. */
const MIN_TURN_BYTES = 4 * KiB;

/** Frames that go together, and what to compress their data with. */
interface Turn {
  frames: EncodedFrame[];
  compression?: Compression;
}

export interface SessionOptions {
  now: () => number;
  /** Calls `flush` once the current work is done, so that frames made together travel together. */
  defer: (flush: () => void) => void;
  /** Called when the edge opens a stream. If it is not set, an `open` frame breaks the protocol. */
  onOpen?: (stream: Stream, head: RequestHead) => void;
  onLinkFrame: (frame: LinkFrame) => void;
  offsets?: LinkOffsets;
  lastOpened?: number;
  /**
   * The edge counts the bytes of data frames here: `bytesIn` towards the app, `bytesOut` from it.
   */
  meter?: { bytesIn: number; bytesOut: number };
}

/**
 * Multiplexes the streams between the edge and one agent. It does no I/O, and outlives connections.
 */
export class Session {
  readonly link: Link;
  /** Set once both sides have agreed to compress. */
  compression: Compression | undefined;
  readonly #options: SessionOptions;
  readonly #streams = new Map<number, Stream>();
  /** Frames that go ahead of all data. */
  readonly #urgent = new Queue<EncodedFrame>();
  /** Streams with something to send. */
  readonly #waiting = new Turns<Stream>();
  #urgentBytes = 0;
  #lastOpened: number;
  #flushIsDue = false;

  readonly #host: StreamHost = {
    send: (frame) => {
      this.#urgent.push(frame);
      this.#urgentBytes += frameSize(frame);
      this.#flushSoon();
    },
    requestTurn: (stream) => {
      this.#waiting.add(stream);
      this.#flushSoon();
    },
    forget: (stream) => {
      this.#streams.delete(stream.id);
      this.#waiting.delete(stream);
    },
  };

  constructor(options: SessionOptions) {
    this.#options = options;
    this.#lastOpened = options.lastOpened ?? 0;
    this.link = new Link(options.now, options.offsets);
  }

  /** The next stream's id must be higher. */
  get lastOpened(): number {
    return this.#lastOpened;
  }

  get streamCount(): number {
    return this.#streams.size;
  }

  /** Whether the peer is known to have every frame that could be sent. */
  get isDelivered(): boolean {
    return this.link.bytesInFlight === 0 && this.#urgent.isEmpty && this.#waiting.isEmpty;
  }

  /** Whether heads are piling up unsent, so that no more streams should be opened. */
  get isCongested(): boolean {
    return this.#urgentBytes > MAX_URGENT_BYTES;
  }

  attach(transport: Transport, peerReceived: number): void {
    this.link.attach(transport, peerReceived);
    this.#flushSoon();
  }

  /** Opens a stream from the edge's side. Returns undefined if the head is too large. */
  open(id: number, head: RequestHead): Stream | undefined {
    const frame = encodeFrame({ type: "open", stream: id, head });
    if (frame.length > MAX_HEAD_BYTES) return undefined;
    this.#lastOpened = id;
    this.#host.send(frame);
    const window = { size: INITIAL_CREDIT.toEdge, freed: 0 };
    return this.#add({ id, credit: INITIAL_CREDIT.toAgent, window, receiving: "head" });
  }

  restore(state: StreamState): Stream {
    return this.#add(state);
  }

  /** Throws `ProtocolError` when the peer breaks the rules; the caller then ends the session. */
  receive(message: Uint8Array): void {
    const { meter } = this.#options;
    for (const frame of this.link.receive(message)) {
      if (meter && frame.type === "data") meter.bytesOut += frame.bytes.length;
      if (meter && frame.type === "compressed") meter.bytesOut += frame.length;
      if (!("stream" in frame)) this.#options.onLinkFrame(frame);
      else if (frame.type === "open") this.#accept(frame.stream, frame.head);
      else if (frame.type === "compressed") this.#receiveCompressed(frame);
      // Frames may still be in flight after a reset, so those for unknown streams are dropped.
      else this.#streams.get(frame.stream)?.receive(frame);
    }
    this.#flushSoon();
  }

  /** Ends the session, and with it every stream, as if the peer had reset them. */
  abort(reason: ResetReason): void {
    this.link.detach();
    for (const stream of this.#streams.values()) {
      stream.receive({ type: "reset", stream: stream.id, reason });
    }
  }

  #accept(id: number, head: RequestHead): void {
    const { onOpen } = this.#options;
    if (!onOpen || id <= this.#lastOpened) throw new ProtocolError("unexpected open frame");
    this.#lastOpened = id;
    const window = { size: INITIAL_CREDIT.toAgent, freed: 0 };
    onOpen(this.#add({ id, credit: INITIAL_CREDIT.toEdge, window }), head);
  }

  /** Its stream gets a data frame, and so charges the credit for the bytes' full length. */
  #receiveCompressed(frame: CompressedFrame): void {
    if (!this.compression) throw new ProtocolError("unexpected compressed frame");
    const stream = this.#streams.get(frame.stream);
    if (!stream) return;
    const bytes = this.compression.decompress(frame);
    stream.receive({ type: "data", stream: stream.id, bytes, boundary: frame.boundary });
  }

  #add(state: StreamState): Stream {
    const stream = new Stream(this.#host, state);
    this.#streams.set(stream.id, stream);
    return stream;
  }

  #flushSoon(): void {
    if (this.#flushIsDue) return;
    this.#flushIsDue = true;
    this.#options.defer(this.#flush);
  }

  readonly #flush = (): void => {
    this.#flushIsDue = false;
    const served = new Set<Stream>();
    while (this.link.room > 0) {
      const frames = this.#fillMessage(served);
      if (frames.length === 0) break;
      this.link.send(frames);
      if (!frames.some(isCompressed)) continue;
      // That took a while, so new requests are read before the next message is made.
      this.#flushSoon();
      break;
    }
    if (this.link.owesAck) this.link.signal();
    // Writers are told only now, because their buffers have been copied and may be reused.
    for (const stream of served) {
      stream.listener?.progress?.();
      if (stream.queuedBytes === 0) stream.listener?.drain?.();
    }
  };

  #fillMessage(served: Set<Stream>): EncodedFrame[] {
    const frames: EncodedFrame[] = [];
    // The last message may exceed the window, so that data is not split into tiny messages.
    const budget = this.link.messageBytes;
    let size = 0;
    let plainSize = 0;
    while (size < budget && plainSize < MAX_MESSAGE_BYTES / 2) {
      const turn = this.#takeUrgent() ?? this.#takeTurn(budget - size, served);
      if (!turn) break;
      for (const frame of turn.frames) {
        const sent =
          turn.compression && isData(frame)
            ? turn.compression.compress(frame, this.link.bytesPerMs)
            : frame;
        frames.push(sent);
        size += frameSize(sent);
        plainSize += frameSize(frame);
      }
      // Another such turn could double the message, and so the queue on the link.
      if (turn.compression && size >= budget / 2) break;
    }
    return frames;
  }

  #takeUrgent(): Turn | undefined {
    const frame = this.#urgent.shift();
    if (!frame) return undefined;
    this.#urgentBytes -= frameSize(frame);
    return { frames: [frame] };
  }

  #takeTurn(roomBytes: number, served: Set<Stream>): Turn | undefined {
    const stream = this.#waiting.begin();
    if (!stream) return undefined;
    served.add(stream);

    const { compression, link } = this;
    const data = stream.nextData;
    const compresses = data && compression?.mayHelp(data, link.bytesPerMs);
    const maxBytes = compresses ? compressedTurnBytes(link) : Math.max(roomBytes, MIN_TURN_BYTES);
    const frames = stream.takeFrames(maxBytes);
    const { meter } = this.#options;
    const dataBytes = frames.find(isData)?.length ?? 0;
    if (meter) meter.bytesIn += dataBytes;
    this.#waiting.finish(stream, dataBytes, stream.canSend);
    return { frames, compression: compresses ? compression : undefined };
  }
}

/** Returns how many plain bytes to take for a frame that will be compressed. */
function compressedTurnBytes({ messageBytes, bytesPerMs }: Link): number {
  const safeBytes = Math.max(messageBytes, Math.floor(bytesPerMs * MAX_TURN_MS));
  return Math.min(USUAL_COMPRESSION * messageBytes, safeBytes, MAX_COMPRESSED_DATA_BYTES);
}
