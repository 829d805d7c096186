import { expect, test } from "vitest";
import { quotaBackoffMs } from "../../protocol/quotas.ts";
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

test("waits minutes for a spent quota, and returns soon after 00:00 UTC", () => {
  const noon = Date.parse("2030-01-01T12:00:00Z");
  expect(quotaBackoffMs(noon, 0, lowest)).toBe(30_000);
  expect(quotaBackoffMs(noon, 3_600_000, highest)).toBe(600_000);
  expect(quotaBackoffMs(Date.parse("2030-01-01T23:59:50Z"), 3_600_000, highest)).toBe(40_000);
});
