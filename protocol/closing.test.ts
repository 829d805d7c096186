import * as fc from "fast-check";
import { expect, test } from "vitest";
import { closeArguments } from "./closing.ts";

test.each([0, 999, 1004, 1006, 1015, 2999, 5000])("the code %i is never sent", (code) => {
  expect(closeArguments({ code, reason: "why" })).toEqual([1011, "connection_lost"]);
});

test("no code stays no code", () => {
  expect(closeArguments({ code: 1005, reason: "" })).toEqual([]);
});

test("a reason is cut to 123 bytes, between characters", async () => {
  const property = fc.property(
    fc.string({ unit: "binary", maxLength: 80, size: "max" }),
    (reason) => {
      const [, sent = ""] = closeArguments({ code: 4001, reason });
      expect(reason.startsWith(sent)).toBe(true);
      expect(Buffer.byteLength(sent)).toBeLessThanOrEqual(123);
      expect(Buffer.byteLength(sent)).toBeGreaterThanOrEqual(
        Math.min(120, Buffer.byteLength(reason)),
      );
    },
  );
  await fc.assert(property, { seed: 1 });
});
