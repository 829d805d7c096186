import { expect, test } from "vitest";
import { safariHint } from "./safari-hint.ts";

const MACOS_15 = { platform: "darwin", release: "24.6.0" } as const;

test("an older Mac gets the line for /etc/hosts", () => {
  expect(safariHint("http://shop.localhost:8787", MACOS_15)).toMatch(/ 127.0.0.1 shop.localhost$/);
});

test.each([
  ["https://shop.example.com", MACOS_15],
  ["http://localhost:8787/t/shop", MACOS_15],
  ["http://shop.localhost:8787", { platform: "darwin", release: "25.0.0" }],
  ["http://shop.localhost:8787", { platform: "linux", release: "6.1.0" }],
] as const)("%s on %j needs no hint", (url, system) => {
  expect(safariHint(url, system)).toBeUndefined();
});
