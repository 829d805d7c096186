import { expect, test } from "vitest";
import { describeSetAside } from "../../../protocol/formats/inbox.ts";
import { logLines } from "./log-lines.ts";

const time = new Date();
const paint = (_style, text: string) => text;
const request = { event: "request", time, number: 1, method: "GET", status: 200, durationMs: 3 };
const setAside = { number: 12, method: "POST", path: "/webhooks/stripe", status: 500, attempts: 3 };
const LOG = [
  { ...request, path: "/" },
  { ...request, number: 1234, method: "OPTIONS", path: "/long".repeat(50), durationMs: 12_000 },
  { ...request, path: "/a", error: { message: "Nothing is listening on localhost:3000." } },
  {
    ...request,
    event: "refused",
    count: 1,
    path: "/b",
    status: 401,
    cause: "It has no password.",
    address: "192.0.2.7",
  },
  { event: "inbox", time, message: describeSetAside(setAside, "brave-otters-sing") },
];

test.for([60, 78, 98, 200])("at %i columns, they line up and no advice is cut", (columns) => {
  const lines = logLines(LOG, { rows: 20, columns, paint });
  for (const line of lines) expect(line.length).toBeLessThanOrEqual(columns);
  const statusPlaces = lines.map((line) => line.search(/ {2}(200|401)\b/)).filter((at) => at > 0);
  expect(statusPlaces).toEqual(Array.from({ length: 4 }, () => statusPlaces[0]));
  const text = lines.join("\n");
  expect(text).toContain("tunnel inbox retry 12 --tunnel brave-otters-sing");
  expect(text).toContain("Nothing is listening on localhost:3000.");
  expect(text).toContain("It has no password.");
});

test("a short pane shows the newest entries, each of them whole", () => {
  expect(logLines(LOG, { rows: 2, columns: 98, paint })).toEqual([
    expect.stringContaining("Set aside #12"),
    expect.stringContaining("tunnel inbox retry 12"),
  ]);
});
