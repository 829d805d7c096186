import { unpinned } from "../../protocol/bytes.ts";
import type { VisitorErrorCode } from "../../protocol/errors.ts";
import { KiB } from "../../protocol/limits.ts";
import { within } from "../runtime/deadline.ts";
import { freeBytes } from "../runtime/free-bytes.ts";
import type { BodyMemory } from "./body-memory.ts";
import { HeldBody } from "./held-body.ts";

const READ_BYTES = 64 * KiB;
/** A body that is held in memory must arrive in this time, or a few slow ones could fill it. */
const HOLD_TIMEOUT_MS = 60_000;

/** Where an upload gets its bytes. */
export interface BodySource {
  /** Returns nothing at the end. */
  read(maxBytes: number): Promise<Uint8Array | undefined>;
}

export function bodyFrom(bytes: Uint8Array): BodySource {
  let rest = bytes;
  return {
    async read(maxBytes) {
      const piece = rest.subarray(0, maxBytes);
      rest = rest.subarray(piece.length);
      return piece.length > 0 ? piece : undefined;
    },
  };
}

/** Gets a copy of a body's bytes as they are read. */
export interface BodyTap {
  add(bytes: Uint8Array): void;
  /**
   * Keeps a held body without a copy, or returns false. The tap then counts its memory, so it calls
   * `releaseHeld` first.
   */
  adopt(whole: Uint8Array, releaseHeld: () => void): boolean;
  end(): void;
  readonly wantsMore: boolean;
}

/** A whole body in memory. */
interface Held {
  bytes: Uint8Array;
  readBytes: number;
  startForwarding: () => void;
  unreserve: () => void;
}

/** Reads a visitor's request body. It can stream it, or hold it whole and then stream it. */
export class RequestBody implements BodySource {
  tap: BodyTap | undefined;
  readonly #reader: ReadableStreamBYOBReader;
  #remaining: number;
  #held: Held | undefined;
  #release: (() => void) | undefined;
  #lastRead: Promise<unknown> | undefined;
  #isClosed = false;
  #hasGivenWay = false;

  constructor(body: ReadableStream, length: number | undefined) {
    // The default reader yields 4 KiB at a time, which halves the speed.
    this.#reader = body.getReader({ mode: "byob" });
    this.#remaining = length ?? Infinity;
  }

  /** Whether a held body was dropped before its app had it all, to make room for another. */
  get hasGivenWay(): boolean {
    return this.#hasGivenWay;
  }

  read(maxBytes: number): Promise<Uint8Array | undefined> {
    if (this.#hasGivenWay) return Promise.reject(new Error("The request body has given way"));
    if (this.#held) return Promise.resolve(this.#readHeld(this.#held, maxBytes));
    return (this.#lastRead = this.#readNext(maxBytes));
  }

  /**
   * Reads the whole body into memory, or returns why it cannot. The tap gets its copy only when the
   * body is read or drained afterwards, so an upload that stalls takes nothing from the history.
   */
  async hold(
    memory: BodyMemory,
    maxBytes: number,
    headBytes: number,
  ): Promise<Uint8Array | VisitorErrorCode> {
    if (this.#held) return this.#held.bytes;
    const length = this.#remaining === Infinity ? 0 : this.#remaining;
    if (length > maxBytes) return "too_large";
    const { tap } = this;
    this.tap = undefined;

    const evicted = Promise.withResolvers<VisitorErrorCode>();
    const reservation = memory.open(length, headBytes, () => {
      evicted.resolve("overloaded");
      if (this.#held) this.#giveWay(this.#held);
    });
    this.#release = () => memory.release(reservation);
    const held = new HeldBody(memory, reservation, maxBytes);
    const readAll = async (): Promise<VisitorErrorCode | Uint8Array> => {
      if (!(await memory.reserve(reservation, 0))) return "overloaded";
      for (;;) {
        const piece = await this.read(held.nextReadBytes);
        if (!piece) return held.finish();
        const problem = await held.add(piece);
        if (problem) return problem;
      }
    };
    const bytes = await within(HOLD_TIMEOUT_MS, Promise.race([evicted.promise, readAll()])).catch(
      () => "incomplete_request" as const,
    );
    if (typeof bytes === "string") {
      held.discard();
      return bytes;
    }
    this.#held = {
      bytes,
      readBytes: 0,
      startForwarding: () => memory.startForwarding(reservation),
      unreserve: () => memory.unreserve(reservation),
    };
    this.tap = tap;
    return bytes;
  }

  /** Reads the rest of the body for the tap, when nobody else will read it. It waits `ms` at most. */
  async drain(ms: number): Promise<void> {
    this.#tapHeld();
    const readRest = async (): Promise<void> => {
      await this.#lastRead;
      while (this.tap?.wantsMore && (await this.#readNext(READ_BYTES)));
    };
    if (this.#remaining > 0 && this.tap?.wantsMore) await within(ms, readRest()).catch(() => {});
  }

  /** Closes it, and frees a held body at once. Nobody may use that body's bytes afterwards. */
  free(): void {
    if (this.#held) freeBytes(this.#held.bytes);
    this.close();
  }

  close(): void {
    // An app may answer before it has read the whole body.
    if (this.#held?.readBytes) this.#tapHeld();
    this.#release?.();
    this.#release = this.#held = this.tap = undefined;
    if (this.#remaining > 0) this.#reader.cancel().catch(() => {});
    this.#isClosed = true;
  }

  /** Lets go of the body with its last piece, because the app may take long to answer. */
  #readHeld(held: Held, maxBytes: number): Uint8Array | undefined {
    if (held.readBytes === 0) held.startForwarding();
    const piece = held.bytes.subarray(held.readBytes, held.readBytes + maxBytes);
    held.readBytes += piece.length;
    if (held.readBytes < held.bytes.length) return piece;
    this.#tapHeld();
    this.#release?.();
    this.#held = undefined;
    // A view would keep the whole body alive.
    return piece.length > 0 ? unpinned(piece) : undefined;
  }

  #giveWay({ bytes }: Held): void {
    this.tap?.add(bytes.subarray(0, READ_BYTES));
    this.#held = this.tap = undefined;
    this.#hasGivenWay = true;
  }

  #tapHeld(): void {
    if (!this.#held || !this.tap) return;
    const { bytes, unreserve } = this.#held;
    if (!this.tap.adopt(bytes, unreserve)) {
      // The tap keeps or drops each piece whole, so this lets it keep the start of a large body.
      for (let at = 0; at < bytes.length; at += READ_BYTES)
        this.tap.add(bytes.subarray(at, at + READ_BYTES));
    }
    this.tap.end();
    this.tap = undefined;
  }

  async #readNext(maxBytes: number): Promise<Uint8Array | undefined> {
    if (this.#remaining === 0) return undefined;
    const { done, value } = await this.#reader.read(
      new Uint8Array(Math.min(maxBytes, this.#remaining)),
    );
    // A read that was cancelled looks like the end.
    if (this.#isClosed) throw new Error("The request body was closed");
    this.#remaining = done ? 0 : this.#remaining - value.length;
    if (!done) this.tap?.add(value);
    if (this.#remaining === 0) this.tap?.end();
    return done ? undefined : value;
  }
}
