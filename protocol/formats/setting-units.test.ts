import { expect, test } from "vitest";
import { readSetting, unitOfSetting } from "./setting-units.ts";

const read = (key: string, text: string) =>
  readSetting(key, unitOfSetting(key) ?? expect.unreachable(), text);

test.for([
  ["history.bytes", "256MiB", 268_435_456],
  ["sites.totalBytes", "1.5 gb", 1_500_000_000],
  ["limits.maxBodyBytes", "1000", 1000],
  ["history.days", "7", 7],
  ["history.days", "7 days", 7],
  ["retention.auditDays", "2w", 14],
  ["retention.statsDays", "48h", 2],
] as const)("%s takes %s", ([key, text, value]) => {
  expect(read(key, text)).toBe(value);
});

test.for([
  ["history.bytes", "1kB", "from 1MiB to 4GiB"],
  ["history.bytes", "much", "Give a size"],
  ["history.days", "36h", "whole days"],
  ["history.days", "0", "from 1d to 3650d"],
])("%s refuses %s", ([key, text, advice]) => {
  expect(() => read(key, text)).toThrow(advice);
});

test.for(["history.requests", "history", "plans.a.days", "constructor"])(
  "%s has no unit",
  (key) => {
    expect(unitOfSetting(key)).toBeUndefined();
  },
);
