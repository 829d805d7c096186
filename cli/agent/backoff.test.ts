import { expect, test } from "vitest";
import { backoffMs } from "./backoff.ts";

const [lowest, highest] = [() => 0, () => 1];

test("doubles, and stays within a second while the edge may be holding visitors", () => {
  const delays = [0, 1, 2, 3, 4, 5, 6].map((failures) => backoffMs(failures, 14_000, highest));
  expect(delays).toEqual([50, 100, 200, 400, 800, 1000, 1000]);
});

test("slows to ten seconds in a long outage, with jitter", () => {
  expect([lowest, highest].map((random) => backoffMs(5000, 3_600_000, random))).toEqual([
    5000, 10_000,
  ]);
});
