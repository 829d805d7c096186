import { concatBytes } from "./bytes.ts";
import { ProtocolError } from "./errors.ts";
import { type CompressedFrame, encodeCompressed, type EncodedFrame } from "./frames.ts";
import { FAST_BYTES_PER_MS } from "./link-speed.ts";

/** Less than this fits in one packet anyway. */
const MIN_BYTES = 1400;
/** A frame that keeps more than this part of its size is not worth the receiver's time. */
const MAX_RATIO = 0.9;
/** Below 40 Mbit/s there is time for a thorough level, which saves a tenth more than a quick one. */
const NARROW_BYTES_PER_MS = 5000;
const QUALITY = { thorough: 6, quick: 2 };
/** A wider window saves 1% more, but then Brotli needs megabytes of fresh memory for each frame. */
const WINDOW_BITS = 16;
const MAX_WINDOW_BITS = 18;

/** Of this many random bytes about 220 differ, and of text at most about 120. */
const SAMPLE_BYTES = 512;
const MAX_DISTINCT_BYTES = 190;

/** The part of `node:zlib` that is used here. Both runtimes have it, but protocol/ imports neither. */
export interface Zlib {
  constants: { BROTLI_PARAM_QUALITY: number; BROTLI_PARAM_LGWIN: number };
  brotliCompressSync(
    bytes: Uint8Array,
    options: { chunkSize: number; params: Record<number, number> },
  ): Uint8Array;
  brotliDecompressSync(
    bytes: Uint8Array,
    options: { chunkSize: number; maxOutputLength: number },
  ): Uint8Array;
}

/**
 * Compresses data frames with Brotli, each by itself. So no stream can learn of another's bytes from
 * their size, nothing waits for more data, and there is no state to lose in hibernation.
 */
export class Compression {
  readonly #zlib: Zlib;

  constructor(zlib: Zlib) {
    this.#zlib = zlib;
  }

  /** Whether data that starts with `first` may arrive sooner if it is compressed. */
  mayHelp(first: Uint8Array, linkBytesPerMs: number): boolean {
    return linkBytesPerMs < FAST_BYTES_PER_MS && !looksRandom(first);
  }

  /** Returns the data frame itself if compressing it would not pay. */
  compress(data: EncodedFrame, linkBytesPerMs: number): EncodedFrame {
    if (data.length < MIN_BYTES) return data;
    const bytes = concatBytes(data.payload);
    if (looksRandom(bytes)) return data;

    const { BROTLI_PARAM_QUALITY, BROTLI_PARAM_LGWIN } = this.#zlib.constants;
    const quality = linkBytesPerMs < NARROW_BYTES_PER_MS ? QUALITY.thorough : QUALITY.quick;
    const compressed = this.#zlib.brotliCompressSync(bytes, {
      chunkSize: bytes.length,
      params: { [BROTLI_PARAM_QUALITY]: quality, [BROTLI_PARAM_LGWIN]: WINDOW_BITS },
    });
    return compressed.length > bytes.length * MAX_RATIO ? data : encodeCompressed(data, compressed);
  }

  /** Throws `ProtocolError` unless the frame holds exactly as many bytes as it states. */
  decompress({ compressed, length }: CompressedFrame): Uint8Array {
    if (!hasSmallWindow(compressed)) throw new ProtocolError("compression window too large");
    try {
      // With room to spare, the result is written once, into one buffer.
      const options = { chunkSize: length + 64, maxOutputLength: length };
      const { buffer, byteOffset, byteLength } = this.#zlib.brotliDecompressSync(
        compressed,
        options,
      );
      if (byteLength === length) return new Uint8Array(buffer, byteOffset, byteLength);
    } catch (cause) {
      throw new ProtocolError("malformed compressed frame", { cause });
    }
    throw new ProtocolError("compressed frame too short");
  }
}

/** Recognises bytes that are compressed or encrypted already, whatever their headers say. */
function looksRandom(bytes: Uint8Array): boolean {
  if (bytes.length < SAMPLE_BYTES) return false;
  const isSeen = new Uint8Array(256);
  const step = bytes.length / SAMPLE_BYTES;
  let distinct = 0;
  for (let index = 0; index < SAMPLE_BYTES; index++) {
    const byte = bytes[Math.floor(index * step)] ?? 0;
    if (!isSeen[byte]) distinct++;
    isSeen[byte] = 1;
  }
  return distinct > MAX_DISTINCT_BYTES;
}

/** A stream's first bits state its window (RFC 7932, 9.1), for which the decoder may take 16 MiB. */
function hasSmallWindow([first = 0]: Uint8Array): boolean {
  const bitsOver17 = first & 1 ? (first >> 1) & 0b111 : 0;
  return 17 + bitsOver17 <= MAX_WINDOW_BITS;
}
