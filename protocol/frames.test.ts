import * as fc from "fast-check";
import { describe, expect, test } from "vitest";
import { ProtocolError } from "./errors.ts";
import { decodeMessage, encodeFrame, type Frame, frameSize, packMessage } from "./frames.ts";

const seeded = { seed: 20_261_220, numRuns: 500 };
const uint48 = fc.integer({ min: 0, max: 2 ** 48 - 1 });
const stream = fc.integer({ min: 1, max: 2 ** 48 - 1 });
const text = fc.string({ unit: "binary" });
const headers = fc.array(fc.tuple(text, text), { maxLength: 5 });
const is = fc.constant;

const anyFrame = fc.oneof(
  fc.record({ type: is("ready"), received: uint48 }),
  fc.record({ type: is("ack"), offset: uint48 }),
  fc.record({ type: fc.constantFrom("ping", "drain") }),
  fc.record({
    type: is("open"),
    stream,
    head: fc.record({
      kind: text,
      method: text,
      origin: text,
      name: text,
      prefix: text,
      path: text.map((path) => `/${path}`),
      headers,
      hasBody: fc.boolean(),
      address: text,
    }),
  }),
  fc.record({
    type: is("head"),
    stream,
    head: fc.record({ status: fc.nat(999), statusText: text, headers }),
  }),
  fc.record({
    type: is("data"),
    stream,
    bytes: fc.uint8Array({ maxLength: 300 }),
    boundary: fc.constantFrom(undefined, "text", "binary"),
  }),
  fc.record({ type: is("credit"), stream, bytes: uint48 }),
  fc.record({ type: is("end"), stream }),
  fc.record({
    type: is("close"),
    stream,
    closing: fc.record({ code: fc.nat(5000), reason: text }),
  }),
  fc.record({ type: is("reset"), stream, reason: fc.constantFrom("cancelled", "app_timeout") }),
) as fc.Arbitrary<Frame>;

const pack = (frames: Frame[]) => packMessage(frames.map(encodeFrame));

function outcomeOf(message: Uint8Array) {
  try {
    return decodeMessage(message).streamBytes <= message.length ? "decoded" : "miscounted";
  } catch (error) {
    return error instanceof ProtocolError ? "refused" : error;
  }
}

describe("frames", () => {
  test("have the layout that the specification gives", () => {
    const frame: Frame = {
      type: "data",
      stream: 0x01_02_03_04_05_06,
      bytes: Uint8Array.of(0xaa),
      boundary: "text",
    };
    expect(Buffer.from(pack([frame])).toString("hex")).toBe(
      ["12", "01", "010203040506", "00000001", "aa"].join(""),
    );
  });

  test("come out of a message as they went in, and only stream frames move the offset", async () => {
    const property = fc.property(fc.array(anyFrame), (frames) => {
      const counted = frames
        .filter((frame) => "stream" in frame)
        .map((frame) => frameSize(encodeFrame(frame)));
      expect(decodeMessage(pack(frames))).toEqual({
        frames,
        streamBytes: counted.reduce((a, b) => a + b, 0),
      });
    });
    await fc.assert(property, seeded);
  });

  test("of an unknown type are skipped, and counted like the rest", async () => {
    const property = fc.property(
      anyFrame,
      fc.integer({ min: 0x17, max: 0xff }),
      fc.uint8Array(),
      (known, code, payload) => {
        const unknown = { code, flags: 0, stream: 7, payload: [payload], length: payload.length };
        const decoded = decodeMessage(packMessage([unknown, encodeFrame(known)]));
        expect(decoded.frames).toEqual([known]);
        expect(decoded.streamBytes).toBe(
          frameSize(unknown) + decodeMessage(pack([known])).streamBytes,
        );
      },
    );
    await fc.assert(property, seeded);
  });

  test("that are cut short are refused", async () => {
    const property = fc.property(anyFrame, fc.nat(), (frame, seed) => {
      const message = pack([frame]);
      expect(outcomeOf(message.subarray(0, 1 + (seed % (message.length - 1))))).toBe("refused");
    });
    await fc.assert(property, seeded);
  });

  test("that are damaged decode or are refused, and nothing else", async () => {
    const damage = fc.array(fc.tuple(fc.nat(), fc.nat(255)), { minLength: 1, maxLength: 4 });
    const property = fc.property(
      fc.array(anyFrame, { minLength: 1 }),
      damage,
      (frames, changes) => {
        const message = pack(frames);
        for (const [at, byte] of changes) message[at % message.length] = byte;
        expect(["decoded", "refused"]).toContain(outcomeOf(message));
      },
    );
    await fc.assert(property, { ...seeded, numRuns: 2000 });
  });

  test("with any payload decode or are refused, and nothing else", async () => {
    const payload = fc.oneof(
      fc.uint8Array(),
      fc.json().map((json) => new TextEncoder().encode(json)),
    );
    const encoded = fc.record({
      code: fc.nat(0x17),
      flags: fc.nat(255),
      stream: fc.nat(2),
      payload,
    });
    const property = fc.property(encoded, (frame) => {
      expect(["decoded", "refused"]).toContain(
        outcomeOf(
          packMessage([{ ...frame, payload: [frame.payload], length: frame.payload.length }]),
        ),
      );
    });
    await fc.assert(property, { ...seeded, numRuns: 2000 });
  });
});
