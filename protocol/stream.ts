import type { Closing } from "./closing.ts";
import { FRAME_COST, ReceiveWindow, type TunnelCredit, type WindowState } from "./credit.ts";
import { ProtocolError, type ResetReason } from "./errors.ts";
import {
  type Boundary,
  encodeData,
  type EncodedFrame,
  encodeFrame,
  type StreamFrame,
} from "./frames.ts";
import type { ResponseHead } from "./heads.ts";
import { MAX_HEAD_BYTES } from "./limits.ts";
import { Queue } from "./queue.ts";

/** Receives what the peer does on a stream. Nothing follows `close` or `reset`. */
export interface StreamListener {
  head?(head: ResponseHead): void;
  /** The listener calls `consume` for each piece once it has passed it on. */
  data(bytes: Uint8Array, boundary: Boundary | undefined): void;
  end?(): void;
  close?(closing: Closing): void;
  reset(reason: ResetReason): void;
  /** Some of what was queued has been sent, or there is credit for more. */
  progress?(): void;
  /** Everything queued so far has been sent. */
  drain?(): void;
}

/** The methods of its session that a stream may call. */
export interface StreamHost {
  /** Sends a frame that needs no credit and does not wait for the stream's turn. */
  send(frame: EncodedFrame): void;
  requestTurn(stream: Stream): void;
  forget(stream: Stream): void;
}

/** The whole state of an open stream with nothing queued. It is saved during hibernation. */
export interface StreamState {
  id: number;
  credit: number;
  window: WindowState;
  /** These two matter for a stream that is half closed, or not answered yet. */
  hasEnded?: boolean;
  receiving?: Receiving;
}

type Receiving = "head" | "open" | "done";

type Queued = Extract<StreamFrame, { type: "data" | "end" | "close" }>;

/** Carries one request, WebSocket or connection in both directions, with flow control for each. */
export class Stream {
  readonly id: number;
  listener: StreamListener | undefined;
  readonly #host: StreamHost;
  readonly #window: ReceiveWindow;
  readonly #outbox = new Queue<Queued>();
  /** A response's head waits for the stream's turn, so that it travels with its body. */
  #unsentHead: EncodedFrame | undefined;
  #credit: number;
  #queuedBytes = 0;
  #isClosing = false;
  #sending: "open" | "ending" | "done" = "open";
  #receiving: Receiving;

  constructor(host: StreamHost, state: StreamState) {
    this.id = state.id;
    this.#host = host;
    this.#credit = state.credit;
    this.#window = new ReceiveWindow(state.window);
    this.#receiving = state.receiving ?? "open";
    if (state.hasEnded) this.#sending = "done";
  }

  get state(): StreamState {
    const ends = { hasEnded: this.#sending === "done", receiving: this.#receiving };
    return { id: this.id, credit: this.#credit, window: this.#window.state, ...ends };
  }

  /** The cost of what has been written and not yet sent. */
  get queuedBytes(): number {
    return this.#queuedBytes;
  }

  /** The most that the peer can have sent and this side not consumed. */
  get windowBytes(): number {
    return this.#window.state.size;
  }

  /** Whether both directions have ended, although the last frame may still be in flight. */
  get isOver(): boolean {
    return this.#sending === "done" && this.#receiving === "done";
  }

  /** Whether a frame could go now. */
  get canSend(): boolean {
    return this.#unsentHead !== undefined || this.#canSendQueued;
  }

  get #canSendQueued(): boolean {
    const next = this.#outbox.first;
    return next !== undefined && (next.type !== "data" || this.#credit > FRAME_COST);
  }

  /** The oldest write that waits, if the next frame is data. */
  get nextData(): Uint8Array | undefined {
    const next = this.#outbox.first;
    return next?.type === "data" ? next.bytes : undefined;
  }

  /** Returns false, and sends nothing, if the head is too large. */
  respond(head: ResponseHead): boolean {
    const frame = encodeFrame({ type: "head", stream: this.id, head });
    if (frame.length > MAX_HEAD_BYTES) return false;
    if (this.#sending !== "open") return true;
    this.#unsentHead = frame;
    this.#host.requestTurn(this);
    return true;
  }

  /** Always accepts the bytes. The writer must watch `queuedBytes` and wait for `drain`. */
  write(bytes: Uint8Array, boundary?: Boundary): void {
    if (this.#sending !== "open") return;
    this.#queuedBytes += bytes.length;
    this.#enqueue({ type: "data", stream: this.id, bytes, boundary });
  }

  /** Ends this direction, after what is queued. */
  end(): void {
    if (this.#sending === "open") this.#enqueueLast({ type: "end", stream: this.id });
  }

  /** Ends both directions, after what is queued. It may follow `end`. */
  close(closing: Closing): void {
    if (this.isOver || this.#isClosing) return;
    this.#isClosing = true;
    this.#enqueueLast({ type: "close", stream: this.id, closing });
  }

  /** Works like `close`, but drops what is queued. */
  closeNow(closing: Closing): void {
    this.#breakOff({ type: "close", stream: this.id, closing });
  }

  /** Ends both directions now, and drops what is queued or buffered. Harmless to repeat. */
  reset(reason: ResetReason): void {
    this.#breakOff({ type: "reset", stream: this.id, reason });
  }

  consume(byteLength: number): void {
    this.#grant(this.#window.consume(byteLength));
    this.#releaseIfRead();
  }

  expectBytes(byteLength: number): void {
    this.#window.expect(byteLength);
  }

  widenWindow(size: number): void {
    this.#grant(this.#window.widenTo(size));
  }

  borrowCredit(lender: TunnelCredit, opensWide = true): void {
    if (this.#receiving !== "done") this.#grant(this.#window.borrowFrom(lender, opensWide));
  }

  /**
   * The session calls this in the stream's turn. It returns what is ready of the head, one frame
   * with at most `maxBytes` of data, and the ending. A small response thus arrives whole, and the
   * edge needs no stream for it.
   */
  takeFrames(maxBytes: number): EncodedFrame[] {
    const frames = this.#unsentHead ? [this.#unsentHead] : [];
    this.#unsentHead = undefined;
    if (this.nextData && this.#canSendQueued) frames.push(this.#takeData(maxBytes));
    for (let next = this.#outbox.first; next && next.type !== "data"; next = this.#outbox.first)
      frames.push(this.#takeEnding(next));
    return frames;
  }

  /** The session calls this with each of the peer's frames for this stream. */
  receive(frame: Exclude<StreamFrame, { type: "open" }>): void {
    switch (frame.type) {
      case "head":
        this.#expect("head", frame);
        this.#receiving = "open";
        return this.listener?.head?.(frame.head);
      case "data":
        this.#expect("open", frame);
        this.#window.receive(frame.bytes.length);
        return this.listener?.data(frame.bytes, frame.boundary);
      case "credit":
        this.#credit += frame.bytes;
        if (this.canSend) this.#host.requestTurn(this);
        return this.listener?.progress?.();
      case "end":
        this.#expect("open", frame);
        this.#receiving = "done";
        this.#releaseIfRead();
        if (this.isOver) this.#host.forget(this);
        return this.listener?.end?.();
      case "close": {
        this.#dispose();
        const { listener } = this;
        return listener?.close ? listener.close(frame.closing) : listener?.reset("cancelled");
      }
      case "reset":
        this.#dispose();
        return this.listener?.reset(frame.reason);
    }
  }

  /** Joins queued writes into one frame, up to the end of a message. */
  #takeData(maxBytes: number): EncodedFrame {
    const pieces: Uint8Array[] = [];
    let room = Math.min(maxBytes, this.#credit - FRAME_COST);
    let boundary: Boundary | undefined;
    for (let next = this.#outbox.first; next?.type === "data"; next = this.#outbox.first) {
      if (next.bytes.length > room) {
        pieces.push(next.bytes.subarray(0, room));
        next.bytes = next.bytes.subarray(room);
        break;
      }
      this.#outbox.shift();
      this.#queuedBytes -= FRAME_COST;
      pieces.push(next.bytes);
      room -= next.bytes.length;
      boundary = next.boundary;
      if (boundary) break;
    }
    const frame = encodeData(this.id, pieces, boundary);
    this.#credit -= frame.length + FRAME_COST;
    this.#queuedBytes -= frame.length;
    return frame;
  }

  #takeEnding(ending: Exclude<Queued, { type: "data" }>): EncodedFrame {
    this.#outbox.shift();
    this.#queuedBytes -= FRAME_COST;
    if (this.#outbox.isEmpty) this.#sending = "done";
    if (ending.type === "close") this.#dispose();
    else if (this.isOver) this.#host.forget(this);
    return encodeFrame(ending);
  }

  #breakOff(last: Extract<StreamFrame, { type: "close" | "reset" }>): void {
    if (this.#unsentHead) this.#host.send(this.#unsentHead);
    if (!this.isOver) this.#host.send(encodeFrame(last));
    this.#dispose();
  }

  #enqueue(frame: Queued): void {
    this.#outbox.push(frame);
    this.#queuedBytes += FRAME_COST;
    if (this.canSend) this.#host.requestTurn(this);
  }

  #enqueueLast(frame: Queued): void {
    this.#sending = "ending";
    this.#enqueue(frame);
  }

  #grant(bytes: number): void {
    if (bytes === 0 || this.#receiving === "done") return;
    this.#host.send(encodeFrame({ type: "credit", stream: this.id, bytes }));
  }

  #expect(state: "head" | "open", frame: StreamFrame): void {
    if (this.#receiving !== state) throw new ProtocolError(`unexpected ${frame.type} frame`);
  }

  #releaseIfRead(): void {
    if (this.#receiving === "done" && this.#window.buffered === 0) this.#window.release();
  }

  #dispose(): void {
    this.#sending = this.#receiving = "done";
    this.#unsentHead = undefined;
    this.#outbox.clear();
    this.#queuedBytes = 0;
    this.#window.release();
    this.#host.forget(this);
  }
}
