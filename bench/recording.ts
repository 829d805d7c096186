import assert from "node:assert/strict";
import type { TestEdge } from "../test/harness/edge.ts";

/** The benchmark would use up the default budget in seconds, and then store nothing. */
export const UNBUDGETED = { rowsPerDay: 1e12 };

export async function setHistory(edge: TestEdge, settings: object): Promise<void> {
  assert.equal((await edge.api("PATCH", "/api/settings", { history: settings })).status, 200);
}
