import * as fc from "fast-check";
import { describe, expect, test } from "vitest";
import { REQUEST, type Side, SimulatedLink } from "../test/harness/simulated-link.ts";
import { INITIAL_CREDIT } from "./credit.ts";
import { ProtocolError } from "./errors.ts";
import { decodeMessage, encodeFrame, type Frame, packMessage } from "./frames.ts";
import { HEARTBEAT_DEADLINE_MS, KiB, MiB } from "./limits.ts";
import { LinkWindow } from "./link-window.ts";
import type { Stream } from "./stream.ts";

const OK = { status: 200, statusText: "", headers: [] };
const SOURCE = Buffer.from(
  Array.from({ length: MiB }, (_, index) => (index * 31 + (index >> 8)) % 251),
);

/** One end of a stream, which remembers what it wrote and what it was told. */
class Endpoint {
  written: Uint8Array[] = [];
  writtenMessages: number[] = [];
  received: Uint8Array[] = [];
  receivedMessages: number[] = [];
  unread: number[] = [];
  endings: string[] = [];
  hasEnded = false;
  wasReset = false;
  stream: Stream;

  constructor(stream: Stream) {
    this.stream = stream;
    stream.listener = {
      data: (bytes, boundary) => {
        this.received.push(bytes);
        this.unread.push(bytes.length);
        if (boundary) this.receivedMessages.push(total(this.received));
      },
      end: () => this.endings.push("end"),
      reset: () => this.endings.push("reset"),
    };
  }

  write(size: number, isMessage = false) {
    if (this.hasEnded) return;
    const start = total(this.written) % 1000;
    const bytes = SOURCE.subarray(start, start + size);
    this.written.push(bytes);
    if (isMessage) this.writtenMessages.push(total(this.written));
    this.stream.write(bytes, isMessage ? "binary" : undefined);
  }

  read() {
    const pieces = this.unread.splice(0);
    for (const length of pieces) this.stream.consume(length);
    return pieces.length > 0;
  }

  end() {
    this.hasEnded = true;
    this.stream.end();
  }
}

const total = (pieces: Uint8Array[]) => pieces.reduce((sum, piece) => sum + piece.length, 0);

function setUp() {
  const ends: Record<Side, Endpoint[]> = { edge: [], agent: [] };
  const link = new SimulatedLink((stream) => {
    ends.agent.push(new Endpoint(stream));
    stream.respond(OK);
  });
  const open = () => {
    const stream = link.edge.open(ends.edge.length + 1, REQUEST) as Stream;
    stream.borrowCredit(link.credit);
    ends.edge.push(new Endpoint(stream));
  };
  return { link, ends, open };
}

describe("a session over a link that is cut at random", () => {
  const side = fc.constantFrom<Side>("edge", "agent");
  const size = fc.oneof(fc.nat(3), fc.nat(2000), fc.nat(400 * KiB));
  const kind = fc.oneof(
    { arbitrary: fc.constantFrom("write", "message", "deliver", "flush"), weight: 12 },
    { arbitrary: fc.constantFrom("open", "read", "reconnect"), weight: 6 },
    { arbitrary: fc.constantFrom("cut", "end", "reset"), weight: 1 },
  );
  const steps = fc.array(fc.record({ kind, side, index: fc.nat(), size }), {
    maxLength: 150,
    size: "max",
  });

  test("delivers every byte once and in order, and leaves nothing behind", async () => {
    const property = fc.property(steps, (script) => {
      const { link, ends, open } = setUp();
      for (const step of script) {
        const end = ends[step.side][step.index % ends[step.side].length];
        link.nowMs += step.index % 30;
        if (step.kind === "open") open();
        else if (step.kind === "deliver") link.deliver(step.side);
        else if (step.kind === "flush" || step.kind === "cut" || step.kind === "reconnect")
          link[step.kind]();
        else if (step.kind === "write" || step.kind === "message")
          end?.write(step.size, step.kind === "message");
        else if (step.kind === "read" || step.kind === "end") end?.[step.kind]();
        else if (end) {
          end.wasReset = true;
          end.stream.reset("cancelled");
        }
      }

      link.reconnect();
      link.settle();
      const all = [...ends.edge, ...ends.agent];
      for (const end of all) end.end();
      do link.settle();
      while (all.map((end) => end.read()).includes(true));

      expect(ends.agent.map((end) => end.stream.id)).toEqual(ends.edge.map((end) => end.stream.id));
      for (const [index, edge] of ends.edge.entries()) {
        const agent = ends.agent[index] as Endpoint;
        for (const [from, to] of [
          [edge, agent],
          [agent, edge],
        ] as const) {
          const [written, received] = [Buffer.concat(from.written), Buffer.concat(to.received)];
          expect(written.subarray(0, received.length).equals(received)).toBe(true);
          const isWhole = received.length === written.length;
          expect(isWhole || !to.endings.includes("end")).toBe(true);
          if (edge.wasReset || agent.wasReset) continue;
          expect(to.endings).toEqual(["end"]);
          expect(to.receivedMessages).toEqual(from.writtenMessages);
        }
      }
      expect(link.edge.streamCount).toBe(0);
      expect(link.agent.streamCount).toBe(0);
      expect(link.credit.lent).toBe(0);
    });
    await fc.assert(property, { seed: 3, numRuns: 300 });
  });

  test("takes any frames from a hostile agent with a ProtocolError at worst, and stays within its credit", async () => {
    const stream = fc.integer({ min: 1, max: 4 });
    const frame = fc.oneof(
      fc.record({ type: fc.constant("head"), stream, head: fc.constant(OK) }),
      fc.record({
        type: fc.constant("data"),
        stream,
        bytes: fc.nat(200 * KiB).map((n) => SOURCE.subarray(0, n)),
      }),
      fc.record({ type: fc.constant("credit"), stream, bytes: fc.nat() }),
      fc.record({ type: fc.constant("end"), stream }),
      fc.record({ type: fc.constant("reset"), stream, reason: fc.constant("cancelled") }),
      fc.record({
        type: fc.constant("close"),
        stream,
        closing: fc.constant({ code: 1000, reason: "" }),
      }),
      fc.record({ type: fc.constant("open"), stream, head: fc.constant(REQUEST) }),
      fc.record({ type: fc.constant("ack"), offset: fc.nat(1000) }),
    ) as fc.Arbitrary<Frame>;

    const property = fc.property(
      fc.array(frame, { maxLength: 30 }),
      fc.boolean(),
      (frames, answersFirst) => {
        const { link, ends, open } = setUp();
        for (let count = 0; count < 3; count++) open();
        if (answersFirst) link.settle();
        const granted = link.credit.lent + 3 * INITIAL_CREDIT.toEdge;
        try {
          for (const each of frames) link.edge.receive(packMessage([encodeFrame(each)]));
        } catch (error) {
          if (!(error instanceof ProtocolError)) throw error;
        }
        expect(total(ends.edge.flatMap((end) => end.received))).toBeLessThanOrEqual(granted);
        link.edge.abort("offline");
        expect(link.edge.streamCount).toBe(0);
        expect(link.credit.lent).toBe(0);
      },
    );
    await fc.assert(property, { seed: 5, numRuns: 1000 });
  });
});

describe("flow control", () => {
  test("a small exchange is one message each way", () => {
    const link = new SimulatedLink((stream) => {
      stream.respond(OK);
      stream.write(SOURCE.subarray(0, KiB));
      stream.end();
    });
    const stream = link.edge.open(1, REQUEST) as Stream;
    stream.borrowCredit(link.credit);
    stream.end();
    link.flush();
    expect(link.wire.agent).toHaveLength(1);
    link.deliver("agent");
    link.flush();
    expect(link.wire.edge).toHaveLength(1);
    link.deliver("edge");
    link.flush();
    expect(link.wire.agent).toEqual([]);
    expect(link.edge.isDelivered).toBe(true);
  });

  test("each of many small responses arrives whole in one message", () => {
    const link = new SimulatedLink((stream) => {
      stream.respond(OK);
      stream.write(SOURCE.subarray(0, 3 * KiB));
      stream.end();
    });
    for (let id = 1; id <= 50; id++) link.edge.open(id, REQUEST);
    link.flush();
    link.deliver("agent");
    link.flush();
    expect(link.wire.edge.length).toBeGreaterThan(2);
    for (const { message } of link.wire.edge) {
      const types = decodeMessage(message).frames.map(({ type }) => type);
      expect(types.join(" ")).toMatch(/^ack( head data end)+( ping)?$/);
    }
  });

  test("a head that still waits for its turn goes before a reset", () => {
    const link = new SimulatedLink((stream) => {
      stream.respond(OK);
      stream.reset("bad_response");
    });
    link.edge.open(1, REQUEST);
    link.flush();
    link.deliver("agent");
    link.flush();
    const { frames } = decodeMessage(link.wire.edge[0].message);
    expect(frames.map(({ type }) => type)).toEqual(["ack", "head", "reset"]);
  });

  test("small responses go before a large one, but cannot stop it", () => {
    const { link, ends, open } = setUp();
    for (let count = 0; count < 201; count++) open();
    link.settle();
    const [large, ...small] = ends.agent;
    large.write(MiB);
    link.flush();
    for (const end of small) end.write(4 * KiB);
    const sentBefore = MiB - large.stream.queuedBytes;
    while (small.some(({ stream }) => stream.queuedBytes > 0)) {
      link.deliver("edge");
      link.flush();
      link.deliver("agent");
      link.flush();
    }
    const share = (MiB - large.stream.queuedBytes - sentBefore) / (200 * 4 * KiB);
    expect(share).toBeGreaterThan(0.1);
    expect(share).toBeLessThan(0.25);
  });

  test("a peer that pauses for a moment does not narrow the link's window", () => {
    const window = new LinkWindow();
    const { bytes } = window;
    for (const tripMs of [40, 70, 70, 150, 130, 100, 70]) window.measure(32 * KiB, tripMs, false);
    expect(window.bytes).toBe(bytes);
  });

  test("large files of known size leave credit for a page's later files", () => {
    const { link, ends, open } = setUp();
    for (let count = 0; count < 3; count++) open();
    link.settle();
    for (const end of ends.edge) end.stream.expectBytes(MiB);
    for (const end of ends.agent) end.write(MiB - KiB);
    do link.settle();
    while (ends.edge.map((end) => end.read()).includes(true));

    for (let count = 0; count < 60; count++) open();
    expect(ends.edge.at(-1)?.stream.windowBytes).toBeGreaterThanOrEqual(64 * KiB);
  });

  test("readers who have stalled hold a bounded total, and cannot stop one who reads", () => {
    const { link, ends, open } = setUp();
    for (let count = 0; count < 200; count++) open();
    link.settle();
    for (const end of ends.agent) end.write(MiB);
    link.settle();
    expect(total(ends.edge.flatMap((end) => end.received))).toBeLessThan(12 * MiB);

    const reader = ends.edge.at(-1) as Endpoint;
    while (reader.read()) link.settle();
    expect(total(reader.received)).toBe(MiB);
  });

  /**
   * Downloads for five simulated seconds. Returns the last second's rate and longest queueing
   * delay.
   */
  function download(bytesPerMs: number, roundTripMs: number) {
    const { link, ends, open } = setUp();
    open();
    link.settle();
    const [reader, writer] = [ends.edge[0] as Endpoint, ends.agent[0] as Endpoint];
    let [allowance, bytes, worstDelayMs] = [0, 0, 0];
    for (; link.nowMs < 5000; link.nowMs++) {
      if (link.nowMs === 4000) [bytes, worstDelayMs] = [0, 0];
      if (writer.stream.queuedBytes < MiB) writer.stream.write(SOURCE);
      const isDue = (side: Side) =>
        (link.wire[side][0]?.sentAt ?? Infinity) + roundTripMs / 2 <= link.nowMs;
      allowance = Math.min(bytesPerMs, allowance + bytesPerMs);
      for (
        let next = link.wire.edge[0];
        next && isDue("edge") && allowance > 0;
        next = link.wire.edge[0]
      ) {
        allowance -= next.message.length;
        worstDelayMs = Math.max(worstDelayMs, link.nowMs - next.sentAt - roundTripMs / 2);
        link.deliver("edge");
      }
      while (isDue("agent")) link.deliver("agent");
      bytes += total(reader.received.splice(0));
      reader.read();
      link.flush();
    }
    return { bytesPerMs: bytes / 1000, worstDelayMs };
  }

  test("windows grow to fill a long, fast link", () => {
    expect(download(100_000, 100).bytesPerMs).toBeGreaterThan(40_000);
  });

  test("a very slow link gets messages that it can carry well within a heartbeat's deadline", () => {
    const window = new LinkWindow();
    const firstMessageBytes = window.messageBytes;
    for (let acks = 0; acks < 50; acks++)
      window.measure(
        window.messageBytes,
        (acks === 0 ? window.messageBytes : window.bytes) / 8,
        true,
      );
    expect(
      [firstMessageBytes / 8, window.messageBytes / 8].every(
        (ms) => ms < HEARTBEAT_DEADLINE_MS / 2,
      ),
    ).toBe(true);
    expect(window.bytes).toBeLessThan(64 * KiB);
  });

  test.each([1, 20, 100])(
    "a slow link is kept full, with a short queue (round trip %i ms)",
    (roundTripMs) => {
      const { bytesPerMs, worstDelayMs } = download(6250, roundTripMs);
      expect(bytesPerMs).toBeGreaterThan(6000);
      expect(worstDelayMs).toBeLessThan(80);
    },
  );
});
