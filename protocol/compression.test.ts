import { randomBytes } from "node:crypto";
import * as zlib from "node:zlib";
import * as fc from "fast-check";
import { describe, expect, test } from "vitest";
import { sampleText } from "../test/harness/sample-text.ts";
import { REQUEST, type Side, SimulatedLink } from "../test/harness/simulated-link.ts";
import { Compression } from "./compression.ts";
import { INITIAL_CREDIT } from "./credit.ts";
import { ProtocolError } from "./errors.ts";
import { encodeCompressed, encodeData, packMessage } from "./frames.ts";
import { HEARTBEAT_DEADLINE_MS, KiB, MAX_COMPRESSED_DATA_BYTES, MiB } from "./limits.ts";
import type { Stream } from "./stream.ts";

const TEXT = sampleText(MiB);
const RANDOM = randomBytes(MiB);

/** Opens streams between two compressing sessions, and counts what Brotli is asked to do. */
function setUp(streams = 1) {
  const brotli = { bytes: 0, qualities: new Set<number>() };
  const ends: Record<Side, ReturnType<typeof endOf>[]> = { edge: [], agent: [] };
  const link = new SimulatedLink((stream) => {
    ends.agent.push(endOf(stream));
    stream.respond({ status: 200, statusText: "", headers: [] });
  });
  link.edge.compression = link.agent.compression = new Compression({
    ...zlib,
    brotliCompressSync(bytes, options) {
      brotli.bytes += bytes.length;
      brotli.qualities.add(options.params[zlib.constants.BROTLI_PARAM_QUALITY]);
      return zlib.brotliCompressSync(bytes, options);
    },
  });
  for (let id = 1; id <= streams; id++) {
    const stream = link.edge.open(id, REQUEST) as Stream;
    stream.borrowCredit(link.credit);
    ends.edge.push(endOf(stream));
  }
  link.flush();
  // The heads take long, so that neither side takes the link for a near one.
  for (const side of ["agent", "edge"] as const) {
    link.nowMs += 20;
    link.deliver(side);
    link.flush();
  }
  link.nowMs += 20;
  return { link, ends, brotli };
}

function endOf(stream: Stream) {
  const end = { stream, reads: true, received: [] as Uint8Array[], messageEnds: [] as number[] };
  stream.listener = {
    data(bytes, boundary) {
      end.received.push(bytes);
      if (boundary) end.messageEnds.push(sizeOf(end.received));
      if (end.reads) stream.consume(bytes.length);
    },
    reset: () => {},
  };
  return end;
}

const sizeOf = (pieces: Uint8Array[]) => pieces.reduce((sum, piece) => sum + piece.length, 0);

/** Sends `source` again and again from the agent, over a link of this speed, for a simulated time. */
function download(
  { link, ends }: ReturnType<typeof setUp>,
  source: Uint8Array,
  { bytesPerMs, roundTripMs, forMs }: Record<string, number>,
) {
  const [reader, writer] = [ends.edge[0], ends.agent[0]];
  const isDue = (side: Side) =>
    (link.wire[side][0]?.sentAt ?? Infinity) + roundTripMs / 2 <= link.nowMs;
  let allowance = 0;
  let received = 0;
  for (const until = link.nowMs + forMs; link.nowMs < until; link.nowMs++) {
    if (writer.stream.queuedBytes < MiB) writer.stream.write(source);
    allowance = Math.min(bytesPerMs, allowance + bytesPerMs);
    while (isDue("edge") && allowance > 0) {
      allowance -= link.wire.edge[0].message.length;
      link.deliver("edge");
    }
    link.flush();
    while (isDue("agent")) link.deliver("agent");
    link.flush();
    received += sizeOf(reader.received.splice(0));
  }
  return received;
}

test("every byte and message boundary arrives, over a link that is cut at random", async () => {
  const step = fc.record({
    kind: fc.constantFrom("write", "write", "message", "deliver", "deliver", "flush", "reconnect"),
    side: fc.constantFrom<Side>("edge", "agent"),
    index: fc.nat(2),
    source: fc.constantFrom(TEXT, RANDOM, Buffer.alloc(MiB)),
    size: fc.oneof(fc.nat(3), fc.nat(3000), fc.nat(200 * KiB)),
  });
  let compressedBytes = 0;
  const property = fc.property(fc.array(step, { maxLength: 40, size: "max" }), (steps) => {
    const { link, ends, brotli } = setUp(3);
    for (const { kind, side, index, source, size } of steps) {
      link.nowMs += 20;
      if (kind === "deliver") link.deliver(side);
      else if (kind === "flush" || kind === "reconnect") link[kind]();
      else {
        const boundary = kind === "message" ? "text" : undefined;
        ends[side][index].stream.write(source.subarray(0, size), boundary);
      }
    }
    link.settle();

    for (const [from, to] of [
      ["edge", "agent"],
      ["agent", "edge"],
    ] as const) {
      for (const [index, end] of ends[to].entries()) {
        const writes = steps.filter(
          (each) => /write|message/.test(each.kind) && each.side === from && each.index === index,
        );
        const pieces = writes.map(({ source, size }) => source.subarray(0, size));
        const messageEnds = writes.flatMap(({ kind }, at) =>
          kind === "message" ? [sizeOf(pieces.slice(0, at + 1))] : [],
        );
        expect(Buffer.concat(end.received).equals(Buffer.concat(pieces))).toBe(true);
        expect(end.messageEnds).toEqual(messageEnds);
      }
    }
    compressedBytes += brotli.bytes;
  });
  await fc.assert(property, { seed: 7, numRuns: 60 });
  expect(compressedBytes).toBeGreaterThan(MiB);
});

describe("choosing what to compress", () => {
  const HOME = { bytesPerMs: 2500, roundTripMs: 40, forMs: 500 };

  test.each([40, 1])("text outruns a slow link with a round trip of %i ms", (roundTripMs) => {
    const received = download(setUp(), TEXT, { ...HOME, roundTripMs });
    expect(received).toBeGreaterThan(2 * HOME.bytesPerMs * HOME.forMs);
  });

  test("random bytes never reach Brotli", () => {
    const session = setUp();
    expect(download(session, RANDOM, HOME)).toBeGreaterThan(MiB);
    expect(session.brotli.bytes).toBe(0);
  });

  test.each([1, 40])(
    "compression stops on a fast link with a round trip of %i ms",
    (roundTripMs) => {
      const session = setUp();
      const fast = { bytesPerMs: 50_000, roundTripMs, forMs: 10 * roundTripMs };
      download(session, TEXT, fast);
      session.brotli.bytes = 0;
      expect(download(session, TEXT, fast)).toBeGreaterThan(256 * KiB);
      expect(session.brotli.bytes).toBe(0);
    },
  );

  test("compression starts again when a fast link turns slow", () => {
    const session = setUp();
    download(session, TEXT, { bytesPerMs: 50_000, roundTripMs: 1, forMs: 20 });
    download(session, TEXT, { ...HOME, forMs: 1500 });
    expect(download(session, TEXT, HOME)).toBeGreaterThan(2 * HOME.bytesPerMs * HOME.forMs);
  });

  test("a link of 60 Mbit/s gets the quick level", () => {
    const session = setUp();
    const link = { ...HOME, bytesPerMs: 7500, forMs: 250 };
    download(session, TEXT, link);
    session.brotli.qualities.clear();
    download(session, TEXT, link);
    expect(session.brotli.qualities).toEqual(new Set([2]));
  });

  test("text that hardly shrinks does not outlast the heartbeat on a link of 64 kbit/s", () => {
    const { link, ends } = setUp();
    ends.edge[0].stream.write(Buffer.from(RANDOM.toString("base64")));
    link.flush();
    const longest = Math.max(...link.wire.agent.map(({ message }) => message.length));
    const bytesPerMs = 8;
    expect(longest / bytesPerMs).toBeLessThan(HEARTBEAT_DEADLINE_MS);
  });

  test("the size of one stream's bytes does not depend on another's", () => {
    const wireBytes = (neighbour: Uint8Array) => {
      const { link, ends } = setUp(2);
      ends.agent[0].stream.write(neighbour);
      link.flush();
      ends.agent[1].stream.write(TEXT.subarray(0, 8 * KiB));
      link.flush();
      return link.wire.edge.at(-1)?.message.length;
    };
    expect(wireBytes(TEXT.subarray(0, 8 * KiB))).toBe(wireBytes(Buffer.alloc(8 * KiB)));
  });

  test("a reader who has stalled gets no more than the credit, however well it compresses", () => {
    const { link, ends } = setUp();
    ends.edge[0].reads = false;
    ends.agent[0].stream.write(Buffer.alloc(8 * MiB));
    link.settle();
    expect(sizeOf(ends.edge[0].received)).toBeLessThanOrEqual(ends.edge[0].stream.windowBytes);
  });
});

describe("a hostile sender", () => {
  const FULL = MAX_COMPRESSED_DATA_BYTES;

  function frame(actual: number, stated = actual, windowBits = 18) {
    const params = {
      [zlib.constants.BROTLI_PARAM_QUALITY]: 2,
      [zlib.constants.BROTLI_PARAM_LGWIN]: windowBits,
    };
    const compressed = zlib.brotliCompressSync(Buffer.alloc(actual), { params });
    return encodeCompressed(encodeData(1, [Buffer.alloc(stated)], undefined), compressed);
  }

  test.each([
    ["more bytes than it states", [frame(16 * MiB, 2000)], "malformed compressed frame"],
    ["fewer bytes than it states", [frame(1000, 2000)], "too short"],
    ["no bytes", [frame(0)], "malformed compressed frame"],
    ["a frame over the limit", [frame(FULL + 1)], "compressed frame too large"],
    ["a message over the limit", Array(9).fill(frame(FULL)), "message too large"],
    ["a window of 16 MiB", [frame(2000, 2000, 24)], "window too large"],
    ["more than its credit", Array(8).fill(frame(FULL)), "credit exceeded"],
  ])("cannot send %s", (_name, frames, reason) => {
    const { link, ends } = setUp();
    ends.edge[0].reads = false;
    expect(() => link.edge.receive(packMessage(frames))).toThrow(reason);
    expect(sizeOf(ends.edge[0].received)).toBeLessThanOrEqual(ends.edge[0].stream.windowBytes);
  });

  test("cannot compress unless both sides agreed", () => {
    const { link } = setUp();
    link.edge.compression = undefined;
    const message = packMessage([frame(INITIAL_CREDIT.toEdge / 2)]);
    expect(() => link.edge.receive(message)).toThrow("unexpected compressed frame");
  });

  test("gets a ProtocolError for any other bytes", async () => {
    const property = fc.property(fc.uint8Array({ maxLength: 40 }), (bytes) => {
      const data = encodeData(1, [Buffer.alloc(2000)], undefined);
      const message = packMessage([encodeCompressed(data, bytes)]);
      expect(() => setUp().link.edge.receive(message)).toThrow(ProtocolError);
    });
    await fc.assert(property, { seed: 11, numRuns: 200 });
  });
});
