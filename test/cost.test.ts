import { afterAll, expect, test } from "vitest";
import { MeteredEdge } from "../bench/meter.ts";
import {
  idleHour,
  settle,
  SPARSE_REQUESTS_AN_HOUR,
  sparseHour,
} from "../bench/traffic-patterns.ts";
import { HOUR_MS, MINUTE_MS } from "../protocol/limits.ts";
import { mirror } from "./harness/app.ts";
import { runAsAdmin } from "./harness/history.ts";
import { openTunnel } from "./harness/tunnel.ts";
import { visit } from "./harness/visitor.ts";

const metered = await MeteredEdge.start();
const { edge } = metered;
afterAll(() => metered[Symbol.asyncDispose]());

const statsOf = async (tunnel, query = "") =>
  (await edge.api("GET", `/api/stats?tunnel=${tunnel.id}${query}`)).json;

/** Leaves the clock at ten past an hour, with nothing unreported. Returns the requests so far. */
async function settled(tunnel) {
  await settle(metered, tunnel.url);
  return (await statsOf(tunnel)).requests;
}

test(
  "a lone request costs two object requests and two rows, with one report an hour",
  { tags: ["long"] },
  async () => {
    await using tunnel = await openTunnel(edge, mirror);
    const earlier = await settled(tunnel);

    const hour = await sparseHour(metered, tunnel.url);
    const request = hour.per(SPARSE_REQUESTS_AN_HOUR);
    expect(request.objectRequests).toBeLessThanOrEqual(2.1);
    expect(request.objectRows).toBeLessThanOrEqual(2.1);
    expect(hour.count("calls", "Presence")).toBe(1);
    expect(hour.count("rowsWritten", "D1")).toBe(0);

    expect((await idleHour(metered)).counts).toEqual({});
    const { requests, hours } = await statsOf(tunnel);
    expect(requests).toBe(earlier + 1 + SPARSE_REQUESTS_AN_HOUR);
    // The traffic began at ten past, so its last requests belong to the next hour.
    expect(hours.slice(-2)).toMatchObject([{ requests: 35 }, { requests: 8 }]);
  },
);

test(
  "light traffic shows when a reader asks, promptly after that, and when its agent leaves",
  { tags: ["long"] },
  async () => {
    await using tunnel = await openTunnel(edge, mirror);
    const earlier = await settled(tunnel);
    const visitAndRest = async () => {
      await visit(tunnel.url);
      await metered.rest(2 * MINUTE_MS);
    };

    await visitAndRest();
    expect(await statsOf(tunnel)).toMatchObject({ requests: earlier });
    const fresh = await statsOf(tunnel, "&fresh=true");
    expect(fresh).toMatchObject({ requests: earlier + 1, isFresh: true });

    await visitAndRest();
    expect(await statsOf(tunnel)).toMatchObject({ requests: earlier + 2 });

    await metered.rest(HOUR_MS / 6);
    await visitAndRest();
    expect(await statsOf(tunnel)).toMatchObject({ requests: earlier + 2 });
    const { stdout } = await runAsAdmin(edge, ["stats", "--tunnel", tunnel.id, "--json"]);
    expect(JSON.parse(stdout)).toMatchObject({ requests: earlier + 3 });

    await metered.rest(HOUR_MS / 6);
    await visitAndRest();
    await tunnel.cli.stop();
    await expect.poll(() => statsOf(tunnel)).toMatchObject({ requests: earlier + 4 });
  },
);

test("heavy traffic shows within a minute, with nobody watching", { tags: ["long"] }, async () => {
  await using tunnel = await openTunnel(edge, mirror);
  const earlier = await settled(tunnel);
  await Promise.all(Array.from({ length: 100 }, () => visit(tunnel.url)));
  await metered.rest(MINUTE_MS);
  expect(await statsOf(tunnel)).toMatchObject({ requests: earlier + 100 });
});
