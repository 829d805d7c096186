import { afterAll, expect } from "vitest";
import { TestEdge } from "./edge.ts";

/** What the runtime logs when a response is cut on purpose, or a visitor goes. */
const EXPECTED_LOG = /broke off|Network connection lost|disconnected|handler sent no response/i;

/** One edge for a test file. The file fails if the edge logs anything unexpected. */
export async function edgeForFile(variables?: Record<string, string>): Promise<TestEdge> {
  const edge = await TestEdge.start(variables);
  afterAll(async () => {
    await edge[Symbol.asyncDispose]();
    expect(edge.logs.filter((line) => !EXPECTED_LOG.test(line))).toEqual([]);
  });
  return edge;
}
