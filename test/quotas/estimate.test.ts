import assert from "node:assert/strict";
import { expect, test } from "vitest";
import { percentOf, type QuotaUse } from "../../protocol/api/quotas.ts";
import { runCli } from "../harness/cli.ts";
import { TestEdge } from "../harness/edge.ts";
import { edgeForFile } from "../harness/file-edge.ts";
import { runAsAdmin } from "../harness/history.ts";
import { openTunnel } from "../harness/tunnel.ts";
import { addUser, bearerOf, type TestUser } from "../harness/users.ts";
import { open, visit } from "../harness/visitor.ts";
import { eventually, PATIENCE_MS } from "../harness/wait.ts";

const edge = await edgeForFile();

async function meterOf(user: Pick<TestUser, "api">, id: string) {
  const { meters }: QuotaUse = (await user.api("GET", "/api/quotas")).json;
  const meter = meters.find((each) => each.id === id);
  assert.ok(meter);
  return meter;
}

async function visitMany(url: string, count: number) {
  for (let done = 0; done < count; done += 10)
    await Promise.all(Array.from({ length: 10 }, () => visit(url)));
}

/** Tells Presence what a busy object would, because 80,000 real requests take minutes. */
async function spend(
  on: TestEdge,
  spender: { tunnelId: string; ownerId: string; name: string },
  requests: number,
) {
  const namespace = await on.local.miniflare.getDurableObjectNamespace("PRESENCE");
  const tally = { requests, messages: 0, journalCalls: 0, awakeSeconds: 0 };
  await namespace.getByName("presence").addTally(spender, tally);
}

test(
  "the estimate counts live, offline and redirected traffic, and names only one's own",
  { tags: ["long"] },
  async () => {
    const [ann, bob] = [await addUser(edge, "ann"), await addUser(edge, "bob")];
    await using live = await openTunnel(edge, (_request, response) => response.end("ok"), {
      args: ["--subdomain", "live"],
      env: ann.env,
    });
    const offline = (await bob.api("POST", "/api/tunnels", { name: "offline" })).json;
    const redirect = (
      await bob.api("POST", "/api/redirects", { from: "moved", to: "https://example.com/" })
    ).json;

    await visitMany(live.url, 20);
    await visitMany(offline.url, 50);
    await visitMany(redirect.url, 110);

    const spendersFor = async (user: Pick<TestUser, "api">) =>
      (await meterOf(user, "workerRequests")).tunnels.map(({ name }) => name);
    await eventually(async () =>
      expect((await spendersFor(edge)).toSorted()).toEqual(["live", "moved", "offline"]),
    );
    expect(await spendersFor(ann)).toEqual(["live"]);
    expect(await spendersFor(bob)).toEqual(["moved", "offline"]);
    // Each object may still hold less than a batch.
    const { tunnels } = await meterOf(edge, "workerRequests");
    const used = tunnels.reduce((sum, tunnel) => sum + tunnel.used, 0);
    expect(used).toBeGreaterThan(130);
    expect(used).toBeLessThanOrEqual(180);
    // The total is the whole edge's, and may hold this test's own calls too.
    expect((await meterOf(ann, "workerRequests")).used).toBeGreaterThanOrEqual(used);
    expect((await meterOf(ann, "objectRowsWritten")).tunnels[0]?.used).toBeGreaterThan(0);

    const { stdout } = await runCli(["stats"], { env: ann.env });
    expect(stdout).toMatch(/Worker requests +0% +\d{3} of 100,000 +live \(\d+\)/);
    expect(stdout).toContain("Not counted: storage");
    expect(stdout).not.toContain("moved");
  },
);

test(
  "the API's calls count on every meter, and belong to no tunnel",
  { tags: ["long"] },
  async () => {
    await using own = await TestEdge.start();
    for (let made = 0; made < 10; made++) await own.api("POST", "/api/tunnels", {});
    for (let read = 0; read < 40; read++) await own.api("GET", "/api/me");

    await eventually(async () => expect((await meterOf(own, "workerRequests")).used).toBe(50));
    const { meters }: QuotaUse = (await own.api("GET", "/api/quotas")).json;
    expect(meters).toHaveLength(7);
    expect(meters.filter(({ used }) => used === 0)).toEqual([]);
    expect(meters.flatMap(({ tunnels }) => tunnels)).toEqual([]);
    expect((await meterOf(own, "databaseRowsWritten")).used).toBe(120);
  },
);

test("the inbox's rows count, with an agent and without", { tags: ["long"] }, async () => {
  const dan = await addUser(edge, "dan");
  await using live = await openTunnel(edge, (_request, response) => response.end("ok"), {
    args: ["--subdomain", "hooks", "--inbox", "/"],
    env: dan.env,
  });
  const record = { name: "away", rules: { inbox: ["/"] } };
  const away = (await dan.api("POST", "/api/tunnels", record)).json;
  const rowsOf = async (name: string) =>
    (await meterOf(dan, "objectRowsWritten")).tunnels.find((each) => each.name === name)?.used;

  for (let sent = 0; sent < 2; sent++) await visit(live.url, { method: "POST", body: "{}" });
  for (let sent = 0; sent < 10; sent++) await visit(away.url, { method: "POST", body: "{}" });
  await eventually(async () => expect(await rowsOf("hooks")).toBe(14));
  await eventually(async () => expect(await rowsOf("away")).toBeGreaterThan(40));
});

test(
  "agents warn once at 80%, unless the operator has turned that off",
  { tags: ["long"] },
  async () => {
    await using own = await TestEdge.start();
    const ann = await addUser(own, "ann");
    const app = "127.0.0.1:9";
    await using early = await openTunnel(own, app, {
      args: ["--subdomain", "early"],
      env: ann.env,
    });
    const secret = { tunnelId: "tun_secret", ownerId: "usr_other", name: "secret" };
    const isWarning = ({ message }) => message.includes("Free plan");
    const useNow = async () => {
      const { used, limit, name } = await meterOf(ann, "objectRequests");
      return `about ${percentOf(used, limit)} of the ${name}`;
    };

    await runAsAdmin(own, ["stats", "--quota-warning", "on"]);
    await spend(own, { tunnelId: "tun_shop", ownerId: ann.id, name: "shop" }, 9000);
    await spend(own, secret, 60_000);
    await runAsAdmin(own, ["stats", "--quota-warning", "off"]);
    await spend(own, secret, 12_000);
    await runAsAdmin(own, ["stats", "--quota-warning", "on"]);
    await spend(own, secret, 4000);

    const { message } = await early.cli.next("hint", isWarning);
    expect(message).toContain(await useNow());
    expect(message).toContain("Of your tunnels, shop has used most: 9%.");
    expect(message).not.toContain("secret");

    await spend(own, secret, 5000);
    await using late = await openTunnel(own, app, { env: ann.env });
    expect((await late.cli.next("hint", isWarning)).message).toContain(await useNow());

    await own.evict(early.id, "close");
    await early.cli.next("online");
    await visit(early.url);
    await early.cli.next("request");
    expect(early.cli.stdout.match(/Free plan/g)).toHaveLength(1);
  },
);

test(
  "an agent whose token may not list tunnels hears only of its own",
  { tags: ["long"] },
  async () => {
    await using own = await TestEdge.start();
    const ann = await addUser(own, "ann");
    const { id } = (await ann.api("POST", "/api/tunnels", { name: "box" })).json;
    await runAsAdmin(own, ["stats", "--quota-warning", "on"]);
    await spend(own, { tunnelId: id, ownerId: ann.id, name: "box" }, 2000);
    await spend(own, { tunnelId: "tun_secret", ownerId: ann.id, name: "secret" }, 85_000);

    await using agents = new AsyncDisposableStack();
    const warningFor = async (limits: object) => {
      const { token } = (await ann.api("POST", "/api/tokens", { label: "ci", ...limits })).json;
      const options = { args: ["--subdomain", "box", "--pool"], env: bearerOf(own, token).env };
      const { cli } = agents.use(await openTunnel(own, "127.0.0.1:9", options));
      return (await cli.next("hint", ({ message }) => message.includes("Free plan"))).message;
    };
    expect(await warningFor({})).toContain("secret has used most");
    expect(await warningFor({ tunnel: "box" })).toContain("box has used most: 2%");
    expect(await warningFor({ scopes: ["attach"] })).toContain("box has used most: 2%");
  },
);

test("an open response counts as duration", { tags: ["long"] }, async () => {
  const cat = await addUser(edge, "cat");
  await using tunnel = await openTunnel(
    edge,
    (_request, response) => response.write("data: 1\n\n"),
    {
      env: cat.env,
    },
  );
  const response = await open(tunnel.url);
  // Fifty seconds of an object are 6.4 GB-s.
  await eventually(async () => {
    expect((await meterOf(cat, "objectDuration")).tunnels[0]?.used).toBeGreaterThanOrEqual(6);
  }, 2 * PATIENCE_MS);
  response.socket.resetAndDestroy();
});
