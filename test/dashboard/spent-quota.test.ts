import { join } from "node:path";
import { describe, expect, test } from "vitest";
import { hasBrowser } from "../harness/browser.ts";
import { TestEdge } from "../harness/edge.ts";
import { wrappedBundle } from "../harness/wrapped-bundle.ts";
import { dashboardsForFile } from "./harness.ts";

const open = dashboardsForFile();
const COUNT_SOCKETS = `
  window.sockets = 0;
  WebSocket = new Proxy(WebSocket, { construct: (Real, args) => (sockets++, new Real(...args)) });
  undefined`;

describe.runIf(hasBrowser())("with a spent quota", { tags: ["long"] }, () => {
  test("the live feed names it, waits, and comes back", async () => {
    using bundle = wrappedBundle(join(import.meta.dirname, "../quotas/spent"));
    await using edge = await TestEdge.start({}, bundle.path);
    await using dashboard = await open(edge);
    const { page } = dashboard;
    await page.clock.install({ time: new Date("2030-01-01T12:00:00Z") });
    await dashboard.go("/quotas");
    await dashboard.sees("Worker requests");
    const message = "Exceeded allowed volume of requests in Durable Objects free tier.";
    const notice = page.getByText(/requests\. It resets at 00:00 UTC\. What you see/);
    await edge.api("PUT", "/spent", { fails: "calls", message });

    // This makes the feed connect again.
    await page.evaluate("dispatchEvent(new Event('online'))");
    await notice.waitFor();
    await page.evaluate(COUNT_SOCKETS);
    await page.clock.runFor(20_000);
    expect(await page.evaluate("sockets")).toBe(0);

    await edge.api("PUT", "/spent", {});
    await page.clock.runFor(45_000);
    await notice.waitFor({ state: "detached" });
  });

  test("a page that cannot refresh explains Cloudflare's error, and does not retry", async () => {
    await using edge = await TestEdge.start();
    await using dashboard = await open(edge, undefined, "/quotas");
    await dashboard.sees("Durable Object requests");
    let calls = 0;
    await dashboard.page.route("**/api/quotas", (route) => {
      calls++;
      return route.fulfill({ status: 429, body: "error code: 1027" });
    });
    await dashboard.press("Refresh");
    await dashboard.sees("quota of Worker requests. It resets at 00:00 UTC.");
    // The button asks, and like any action it then refreshes the page.
    expect(calls).toBeLessThanOrEqual(2);
  });
});
