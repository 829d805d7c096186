import type * as z from "zod";
import { NO_BYTES, totalLength } from "./bytes.ts";
import { Closing } from "./closing.ts";
import { isVisitorErrorCode, ProtocolError, type ResetReason } from "./errors.ts";
import { Ready } from "./handshake.ts";
import { RequestHead, ResponseHead } from "./heads.ts";
import { MAX_COMPRESSED_DATA_BYTES, MAX_HEAD_BYTES, MAX_MESSAGE_BYTES } from "./limits.ts";
import { decodeText, encodeText } from "./text.ts";

/** Marks the last piece of a WebSocket message, and says which sort of message it was. */
export type Boundary = "text" | "binary";

/** A frame about the connection. It has stream id 0, and is neither counted nor sent again. */
export type LinkFrame =
  | ({ type: "ready" } & Ready)
  | { type: "ack"; offset: number }
  | { type: "ping" }
  | { type: "drain" }
  | { type: "notice"; json: string }
  | { type: "reachable" };

/** A frame of one stream. It arrives exactly once and in order, even across reconnections. */
export type StreamFrame = { stream: number } & (
  | { type: "open"; head: RequestHead }
  | { type: "head"; head: ResponseHead }
  | { type: "data"; bytes: Uint8Array; boundary: Boundary | undefined }
  | { type: "credit"; bytes: number }
  | { type: "end" }
  | { type: "close"; closing: Closing }
  | { type: "reset"; reason: ResetReason }
);

/** A data frame whose bytes are compressed. `length` is that of its bytes before compression. */
export interface CompressedFrame {
  type: "compressed";
  stream: number;
  length: number;
  compressed: Uint8Array;
  boundary: Boundary | undefined;
}

export type Frame = LinkFrame | StreamFrame | CompressedFrame;

const TYPE_CODES = {
  ready: 0x01,
  ack: 0x02,
  ping: 0x03,
  drain: 0x04,
  notice: 0x05,
  reachable: 0x06,
  open: 0x10,
  head: 0x11,
  data: 0x12,
  credit: 0x13,
  end: 0x14,
  close: 0x15,
  reset: 0x16,
} as const satisfies Record<(LinkFrame | StreamFrame)["type"], number>;

const BOUNDARY_FLAGS = { text: 1, binary: 2 } as const;
const COMPRESSED_FLAG = 4;

/** Type (1 byte), flags (1), stream id (6), payload length (4). */
const HEADER_BYTES = 12;
const LENGTH_BYTES = 4;

/** A frame whose size is known, and whose payload has not been copied yet. */
export interface EncodedFrame {
  code: number;
  flags: number;
  stream: number;
  /** The payload is in pieces, so that several queued writes can share a frame. */
  payload: Uint8Array[];
  length: number;
}

export function encodeFrame(frame: LinkFrame | StreamFrame): EncodedFrame {
  if (frame.type === "data") return encodeData(frame.stream, [frame.bytes], frame.boundary);
  const payload = encodePayload(frame);
  const stream = "stream" in frame ? frame.stream : 0;
  return {
    code: TYPE_CODES[frame.type],
    flags: 0,
    stream,
    payload: [payload],
    length: payload.length,
  };
}

export function encodeData(
  stream: number,
  payload: Uint8Array[],
  boundary: Boundary | undefined,
): EncodedFrame {
  const flags = boundary ? BOUNDARY_FLAGS[boundary] : 0;
  return { code: TYPE_CODES.data, flags, stream, payload, length: totalLength(payload) };
}

export function encodeCompressed(data: EncodedFrame, compressed: Uint8Array): EncodedFrame {
  const length = new Uint8Array(LENGTH_BYTES);
  writeUint(length, 0, LENGTH_BYTES, data.length);
  const payload = [length, compressed];
  return { ...data, flags: data.flags | COMPRESSED_FLAG, payload, length: totalLength(payload) };
}

function encodePayload(frame: Exclude<LinkFrame | StreamFrame, { type: "data" }>): Uint8Array {
  switch (frame.type) {
    case "ready":
      return encodeJson({ received: frame.received, brotli: frame.brotli });
    case "ack":
      return encodeNumber(frame.offset);
    case "open":
    case "head":
      return encodeJson(frame.head);
    case "credit":
      return encodeNumber(frame.bytes);
    case "close":
      return encodeJson(frame.closing);
    case "reset":
      return encodeText(frame.reason);
    case "notice":
      return encodeText(frame.json);
    case "ping":
    case "drain":
    case "reachable":
    case "end":
      return NO_BYTES;
  }
}

export const isData = (frame: EncodedFrame): boolean => frame.code === TYPE_CODES.data;
export const isCompressed = (frame: EncodedFrame): boolean => (frame.flags & COMPRESSED_FLAG) !== 0;
export const frameSize = (frame: EncodedFrame): number => HEADER_BYTES + frame.length;

export function packMessage(frames: readonly EncodedFrame[]): Uint8Array {
  const message = new Uint8Array(frames.reduce((sum, frame) => sum + frameSize(frame), 0));
  let at = 0;
  for (const frame of frames) {
    message[at] = frame.code;
    message[at + 1] = frame.flags;
    writeUint(message, at + 2, 6, frame.stream);
    writeUint(message, at + 8, 4, frame.length);
    at += HEADER_BYTES;
    for (const piece of frame.payload) {
      message.set(piece, at);
      at += piece.length;
    }
  }
  return message;
}

interface ReceivedFrame {
  code: number;
  flags: number;
  stream: number;
  payload: Uint8Array;
}

export interface DecodedMessage {
  frames: Frame[];
  /** The size of all stream frames, including unknown ones. The received offset moves by this. */
  streamBytes: number;
}

/** Data frames are views of `message`. Throws `ProtocolError` and nothing else. */
export function decodeMessage(message: Uint8Array): DecodedMessage {
  if (message.length > MAX_MESSAGE_BYTES) throw new ProtocolError("message too large");
  const decoded: DecodedMessage = { frames: [], streamBytes: 0 };
  let decompressedBytes = 0;
  for (let at = 0; at < message.length;) {
    const end = at + HEADER_BYTES + readUint(message, at + 8, 4);
    if (end > message.length) throw new ProtocolError("truncated frame");
    const encoded = {
      code: readUint(message, at, 1),
      flags: readUint(message, at + 1, 1),
      stream: readUint(message, at + 2, 6),
      payload: message.subarray(at + HEADER_BYTES, end),
    };
    const frame = decodeFrame(encoded);
    if (frame && "stream" in frame !== (encoded.stream !== 0)) {
      throw new ProtocolError(`${frame.type} frame on stream ${encoded.stream}`);
    }
    if (frame?.type === "compressed") decompressedBytes += frame.length;
    if (decompressedBytes > MAX_MESSAGE_BYTES) throw new ProtocolError("message too large");
    if (frame) decoded.frames.push(frame);
    if (encoded.stream !== 0) decoded.streamBytes += end - at;
    at = end;
  }
  return decoded;
}

/** Returns undefined for an unknown type, so that a later version can add types. */
function decodeFrame({ code, flags, stream, payload }: ReceivedFrame): Frame | undefined {
  switch (code) {
    case TYPE_CODES.ready:
      return { type: "ready", ...decodeJson(Ready, payload) };
    case TYPE_CODES.ack:
      return { type: "ack", offset: decodeNumber(payload) };
    case TYPE_CODES.ping:
      return { type: "ping" };
    case TYPE_CODES.drain:
      return { type: "drain" };
    case TYPE_CODES.notice:
      return { type: "notice", json: decodeText(payload) };
    case TYPE_CODES.reachable:
      return { type: "reachable" };
    case TYPE_CODES.open:
      return { type: "open", stream, head: decodeJson(RequestHead, payload) };
    case TYPE_CODES.head:
      return { type: "head", stream, head: decodeJson(ResponseHead, payload) };
    case TYPE_CODES.data:
      if (flags & COMPRESSED_FLAG) return decodeCompressed(stream, payload, decodeBoundary(flags));
      return { type: "data", stream, bytes: payload, boundary: decodeBoundary(flags) };
    case TYPE_CODES.credit:
      return { type: "credit", stream, bytes: decodeNumber(payload) };
    case TYPE_CODES.end:
      return { type: "end", stream };
    case TYPE_CODES.close:
      return { type: "close", stream, closing: decodeJson(Closing, payload) };
    case TYPE_CODES.reset: {
      const reason = decodeText(payload);
      return { type: "reset", stream, reason: isVisitorErrorCode(reason) ? reason : "cancelled" };
    }
    default:
      return undefined;
  }
}

function decodeCompressed(
  stream: number,
  payload: Uint8Array,
  boundary: Boundary | undefined,
): CompressedFrame {
  const length = readUint(payload, 0, LENGTH_BYTES);
  if (length > MAX_COMPRESSED_DATA_BYTES) throw new ProtocolError("compressed frame too large");
  return {
    type: "compressed",
    stream,
    length,
    compressed: payload.subarray(LENGTH_BYTES),
    boundary,
  };
}

function decodeBoundary(flags: number): Boundary | undefined {
  if (flags & BOUNDARY_FLAGS.text) return "text";
  return flags & BOUNDARY_FLAGS.binary ? "binary" : undefined;
}

const encodeJson = (value: object): Uint8Array => encodeText(JSON.stringify(value));

function decodeJson<Value>(schema: z.ZodType<Value>, payload: Uint8Array): Value {
  if (payload.length > MAX_HEAD_BYTES) throw new ProtocolError("head too large");
  try {
    return schema.parse(JSON.parse(decodeText(payload)));
  } catch (cause) {
    throw new ProtocolError("malformed JSON payload", { cause });
  }
}

function encodeNumber(value: number): Uint8Array {
  const payload = new Uint8Array(6);
  writeUint(payload, 0, 6, value);
  return payload;
}

function decodeNumber(payload: Uint8Array): number {
  if (payload.length !== 6) throw new ProtocolError("malformed number");
  return readUint(payload, 0, 6);
}

// Writes big-endian by arithmetic, because `DataView` has no 48-bit integers and shifts have 32
// bits.
function writeUint(bytes: Uint8Array, at: number, width: number, value: number): void {
  for (let index = at + width - 1, rest = value; index >= at; index--) {
    bytes[index] = rest % 256;
    rest = Math.floor(rest / 256);
  }
}

function readUint(bytes: Uint8Array, at: number, width: number): number {
  let value = 0;
  for (let index = at; index < at + width; index++) value = value * 256 + (bytes[index] ?? 0);
  return value;
}
