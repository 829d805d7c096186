import assert from "node:assert/strict";
import type { ExchangeSummary } from "../protocol/api/history.ts";
import type { TestEdge } from "../test/harness/edge.ts";
import { eventually } from "../test/harness/wait.ts";

/** The benchmark would use up the default budget in seconds, and then store nothing. */
export const UNBUDGETED = { rowsPerDay: 1e12 };
/** The history keeps this many reads, and as many writes. */
export const DEFAULT_CAP = 10_000;
const LAST_BATCH_MS = 5000;

export async function setHistory(edge: TestEdge, settings: object): Promise<void> {
  assert.equal((await edge.api("PATCH", "/api/settings", { history: settings })).status, 200);
}

/**
 * Fails unless the tunnel sheds nothing, and its history has `count` requests for this path. If they
 * were more than it keeps, it must be full of them, and their numbers must leave no gap.
 */
export async function assertRecorded(
  edge: TestEdge,
  tunnel: string,
  path: string,
  count: number,
): Promise<void> {
  const { status, json } = await edge.api("GET", `/api/tunnels/${tunnel}`);
  assert.equal(status, 200);
  assert.ok(!json.shedding, `The history sheds requests: ${JSON.stringify(json.shedding)}`);

  await eventually(async () => {
    const ids = await recordedIds(edge, tunnel, path);
    const expected = Math.min(count, DEFAULT_CAP);
    assert.ok(ids.length >= expected, `The history has ${ids.length} of ${expected} requests`);
    const missing = Math.max(...ids) - Math.min(...ids) + 1 - ids.length;
    assert.equal(missing, 0, `The history left out ${missing} requests`);
  }, LAST_BATCH_MS);
}

async function recordedIds(edge: TestEdge, tunnel: string, path: string): Promise<number[]> {
  const ids: number[] = [];
  const query = new URLSearchParams({ limit: "500", path });
  for (;;) {
    const route = `/api/tunnels/${tunnel}/requests?${query.toString()}`;
    const { status, json } = await edge.api("GET", route);
    assert.equal(status, 200);
    ids.push(...json.items.map(({ id }: ExchangeSummary) => id));
    if (!json.next) return ids;
    query.set("cursor", json.next);
  }
}
