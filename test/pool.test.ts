import { expect, test } from "vitest";
import { mirror } from "./harness/app.ts";
import { FaultyLink } from "./harness/faulty-link.ts";
import { edgeForFile } from "./harness/file-edge.ts";
import { openTunnel, startAgent } from "./harness/tunnel.ts";
import { open, read, visit } from "./harness/visitor.ts";

const edge = await edgeForFile();

function member(name, label, options = {}) {
  const app = (request, response) => {
    response.setHeader("x-member", label).flushHeaders();
    if (request.url !== "/hold") response.end();
  };
  return openTunnel(edge, app, { args: ["--pool", "--subdomain", name], ...options });
}

async function servedBy(url, count) {
  const labels: unknown[] = [];
  while (labels.length < count) labels.push((await visit(url)).headers["x-member"]);
  return labels.join("");
}

test("idle members take turns, and a busy one is passed over", async () => {
  await using first = await member("turns", "a");
  await using _second = await member("turns", "b");
  expect(await servedBy(first.url, 4)).toBe("abab");
  const held = await open(`${first.url}/hold`);
  expect(held.headers["x-member"]).toBe("a");
  expect(await servedBy(first.url, 4)).toBe("bbbb");
  held.socket.resetAndDestroy();
});

test.each(["SIGKILL", "SIGTERM"] as const)(
  "when a member gets %s, the rest take over",
  async (signal) => {
    await using first = await member(`failover-${signal}`, "a");
    await using second = await member(`failover-${signal}`, "b");
    await first.cli.stop(signal);
    expect(await servedBy(second.url, 4)).toBe("bbbb");
  },
);

test("a member that has gone silent is avoided, and its request is answered when it returns", async () => {
  await using link = await FaultyLink.to(edge.port);
  await using _first = await member("silent", "a", { via: link });
  await using second = await member("silent", "b");
  link.silence();
  const stuck = open(second.url);
  await expect.poll(async () => (await edge.status(second.id)).requests).toBe(1);
  expect(await servedBy(second.url, 4)).toBe("bbbb");
  link.restore();
  link.cut();
  expect((await read(await stuck)).headers["x-member"]).toBe("a");
});

test("a pool and a lone agent do not mix", { tags: ["long"] }, async () => {
  await using _pooled = await member("pooled", "a");
  await using _alone = await openTunnel(edge, mirror, { args: ["--subdomain", "alone"] });
  for (const args of [["pooled"], ["alone", "--pool"]]) {
    await using refused = startAgent(edge, 3000, { args: ["--json", "--subdomain", ...args] });
    expect((await refused.next("error")).code).toBe("tunnel_in_use");
  }
});

test("--count opens that many connections, as one agent", async () => {
  await using link = await FaultyLink.to(edge.port);
  await using tunnel = await openTunnel(edge, mirror, { via: link, args: ["--count", "4"] });
  await expect.poll(() => link.connections).toBe(4);
  const answers = await Promise.all(Array.from({ length: 40 }, () => visit(tunnel.url)));
  expect(new Set(answers.map(({ json }) => json.headers["x-request-id"])).size).toBe(40);
  expect(await tunnel.cli.stop()).toBe(0);
  expect(
    tunnel.cli.events.filter(({ event }) => event !== "request").map(({ event }) => event),
  ).toEqual(["online", "offline"]);
});
