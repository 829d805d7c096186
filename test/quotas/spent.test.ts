import { join } from "node:path";
import { afterAll, afterEach, expect, test } from "vitest";
import { appServer, listen } from "../harness/app.ts";
import { runCli } from "../harness/cli.ts";
import { ADMIN_TOKEN, TestEdge } from "../harness/edge.ts";
import { FaultyLink } from "../harness/faulty-link.ts";
import { openTunnel, startAgent } from "../harness/tunnel.ts";
import { type Answer, visit } from "../harness/visitor.ts";
import { wrappedBundle } from "../harness/wrapped-bundle.ts";
import { connect, dial, echo, offer, start, tcpApp } from "../peers/harness.ts";

const bundle = wrappedBundle(join(import.meta.dirname, "spent"));
const edge = await TestEdge.start({}, bundle.path);
afterAll(async () => {
  await edge[Symbol.asyncDispose]();
  bundle[Symbol.dispose]();
});

const ofObjects = (what: string) => `Exceeded allowed ${what} in Durable Objects free tier.`;
const ofD1 = (what: string) =>
  `D1_ERROR: Your account has exceeded D1's free tier daily row ${what} limit.`;

const spend = (fails?: string, message?: string) => edge.api("PUT", "/spent", { fails, message });
const status = async () => (await edge.api("GET", "/api/status")).json;
const count = async (table: string) => (await edge.sql(`SELECT * FROM ${table}`)).length;
const doctor = (server: string) =>
  runCli(["doctor"], { env: { TUNNEL_SERVER: server, TUNNEL_TOKEN: ADMIN_TOKEN } });

afterEach(async () => {
  await spend();
  expect((await status()).ready).toBe(true);
});

function expectNamed(answer: Answer, name: string) {
  expect(answer.status).toBe(503);
  expect(answer.json.error.message).toContain(`quota of ${name}. It resets at 00:00 UTC.`);
  const retryAt = Date.now() + 1000 * Number(answer.headers["retry-after"]);
  expect(new Date(retryAt).toISOString()).toContain("T00:00:");
}

test.each([
  ["Durable Object requests", "calls", ofObjects("volume of requests")],
  ["Durable Object duration", "calls", ofObjects("duration")],
  ["Durable Object rows read", "calls", ofObjects("rows read")],
  ["Durable Object rows written", "writes", ofObjects("rows written")],
  ["D1 rows read", "D1", ofD1("read")],
])("the visitor, the API and the status name %s", async (name, fails, message) => {
  const { url, id } = (await edge.api("POST", "/api/tunnels", {})).json;
  await spend(fails, message);

  expectNamed(await visit(url), name);
  expectNamed(await edge.api("PATCH", `/api/tunnels/${id}`, { enabled: false }), name);
  expect(await status()).toMatchObject({ ready: false, problem: expect.stringContaining(name) });
});

test(
  "spent D1 writes are named, and leave a running tunnel alone",
  { tags: ["long"] },
  async () => {
    await using tunnel = await openTunnel(edge, (_request, response) => response.end("ok"));
    await spend("D1 writes", ofD1("write"));

    expectNamed(await edge.api("POST", "/api/tunnels", {}), "D1 rows written");
    expect((await status()).spentQuota).toBe("databaseRowsWritten");
    expect((await visit(tunnel.url)).status).toBe(200);
    await spend();
  },
);

test("a webhook that cannot be stored gets a 503, and its agent hears why", async () => {
  await using tunnel = await openTunnel(edge, (_request, response) => response.end("ok"), {
    args: ["--inbox", "/hooks"],
  });
  await spend("journal writes", ofObjects("rows written"));

  const answer = await visit(`${tunnel.url}/hooks`, { method: "POST", body: "{}" });
  expectNamed(answer, "Durable Object rows written");
  expect((await tunnel.cli.next("refused")).cause).toContain("Durable Object rows written");
  await spend();
});

test(
  "a change that could not be written is written when it is repeated",
  { tags: ["long"] },
  async () => {
    const { url, id } = (await edge.api("POST", "/api/tunnels", {})).json;
    const disable = () => edge.api("PATCH", `/api/tunnels/${id}`, { enabled: false });
    await spend("writes", ofObjects("rows written"));
    expect((await disable()).json.error.code).toBe("not_yet_applied");
    expect((await disable()).json.error.code).toBe("not_yet_applied");

    await spend();
    expect((await disable()).status).toBe(200);
    await edge.evict(id, "close");
    expect((await visit(url)).headers["tunnel-error"]).toBe("disabled");
  },
);

test(
  "an agent and the doctor name the quota, and retries write nothing",
  { tags: ["long"] },
  async () => {
    await spend("writes", ofObjects("rows written"));
    const { stdout, code } = await doctor(edge.server);
    expect(code).toBe(1);
    expect(stdout).toContain("Durable Object rows written. It resets at 00:00 UTC.");
    expect(stdout).not.toContain("is saved");

    const [audited, tunnels] = [await count("audit"), await count("tunnels")];
    await using agent = startAgent(edge, 9, { args: ["--json"] });
    const { reason, delayMs } = await agent.next("reconnecting");
    expect(reason).toContain("Durable Object rows written. It resets at 00:00 UTC.");
    const untilReset = 86_400_000 - (Date.now() % 86_400_000);
    expect(delayMs).toBeGreaterThanOrEqual(Math.min(30_000, untilReset));
    expect(await count("audit")).toBe(audited);
    expect(await count("tunnels")).toBe(tunnels);
  },
);

test("an agent and the doctor know Cloudflare's answer for spent Worker requests", async () => {
  await using cloudflare = await listen(
    appServer((_request, response) => response.writeHead(429).end("error code: 1027")),
  );
  await using agent = startAgent(edge, 9, { args: ["--json"], via: cloudflare });
  const named = "Worker requests. It resets at 00:00 UTC.";
  expect((await agent.next("reconnecting")).reason).toContain(named);
  expect((await doctor(`http://localhost:${cloudflare.port}`)).stdout).toContain(named);
});

test("a listener and a peer name the quota, and then stop asking", { tags: ["long"] }, async () => {
  const { name } = (await edge.api("POST", "/api/tunnels", {})).json;
  await using app = await tcpApp(echo);
  await using offered = await offer(edge, "tcp", app.port);
  await using link = await FaultyLink.to(edge.port);
  await using peer = await connect(edge, offered.name);
  await using listener = start(edge, ["listen", name, "--to", 9, "--json"], { via: link });
  await listener.next("listening");
  const named = "Durable Object requests. It resets at 00:00 UTC.";
  const refusedDial = async () => {
    using _socket = dial(peer.port);
    return (await peer.cli.next("error")).message;
  };

  await spend("calls", ofObjects("volume of requests"));
  link.cut();
  expect((await listener.next("waiting")).message).toContain(named);
  expect(await refusedDial()).toContain(named);

  // Both would succeed now, if they asked. A whole run of the doctor gives them the time.
  await spend();
  expect(await refusedDial()).toContain(named);
  await doctor(edge.server);
  expect(listener.stdout).not.toContain("reconnected");
});
