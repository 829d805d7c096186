import { spawnSync } from "node:child_process";
import { describe, expect, test } from "vitest";
import { mirror } from "../harness/app.ts";
import { ADMIN_TOKEN, TestEdge } from "../harness/edge.ts";
import { FaultyLink } from "../harness/faulty-link.ts";
import { edgeForFile } from "../harness/file-edge.ts";
import { openTunnel } from "../harness/tunnel.ts";
import { addUser, bearerOf } from "../harness/users.ts";
import { visit } from "../harness/visitor.ts";

const edge = await edgeForFile();
const admin = bearerOf(edge, ADMIN_TOKEN);
const DAY_MS = 86_400_000;

describe("counters", () => {
  test(
    "reach stats and metrics in batches, through hibernation, for their owner alone",
    { tags: ["long"] },
    async () => {
      const [user, other] = [await addUser(edge, "counted"), await addUser(edge, "uninvolved")];
      await using tunnel = await openTunnel(
        edge,
        (request, response) => {
          request
            .resume()
            .on("end", () => response.writeHead(Number(request.url?.slice(1))).end("seven b"));
        },
        { env: user.env },
      );
      for (const status of [200, 404, 500]) {
        await visit(`${tunnel.url}/${status}`, { method: "POST", body: "five!" });
        await tunnel.idle();
        await edge.evict(tunnel.id, "hibernate");
      }
      const expected = {
        tunnelsOnline: 1,
        agents: 1,
        requests: 3,
        errors: 1,
        bytesIn: 15,
        bytesOut: 21,
      };
      await expect
        .poll(async () => (await user.api("GET", "/api/stats")).json)
        .toMatchObject(expected);
      expect((await other.api("GET", "/api/stats")).json).toMatchObject({
        agents: 0,
        requests: 0,
        hours: [],
      });

      const { text, headers } = await admin.api("GET", "/metrics");
      expect(headers["content-type"]).toContain("text/plain; version=0.0.4");
      expect(text.split("\n")).toEqual(
        expect.arrayContaining([
          'tunnel_agents{protocol="http"} 1',
          'tunnel_tunnels_online{protocol="http"} 1',
          'tunnel_requests_total{protocol="http"} 3',
          'tunnel_errors_total{protocol="http"} 1',
          'tunnel_bytes_total{protocol="http",direction="out"} 21',
        ]),
      );
    },
  );

  // CI installs promtool, and so never skips this.
  const hasPromtool = !spawnSync("promtool", ["--version"]).error;
  test.runIf(hasPromtool || process.env.CI)(
    "are metrics that promtool accepts (needs promtool)",
    async () => {
      const { status, stderr } = spawnSync("promtool", ["check", "metrics"], {
        input: (await admin.api("GET", "/metrics")).text,
        encoding: "utf8",
      });
      expect(status).toBe(0);
      expect(stderr).toBe("");
    },
  );
});

describe("the connection history", () => {
  test("has a row for each session, however often it was resumed, and says how it ended", async () => {
    const user = await addUser(edge, "historian");
    const options = {
      env: { TUNNEL_TOKEN: user.token },
      args: ["--subdomain", "storied", "--replace"],
    };
    await using link = await FaultyLink.to(edge.port);
    await using first = await openTunnel(edge, mirror, { ...options, via: link });
    link.cut();
    await first.cli.next("online");
    await using second = await openTunnel(edge, mirror, options);
    await second.cli.stop();
    await using _third = await openTunnel(edge, mirror, options);

    const newest = (await user.api("GET", "/api/history?limit=2")).json;
    const older = (await user.api("GET", `/api/history?limit=2&cursor=${newest.next}`)).json;
    expect([...newest.items, ...older.items].map(({ endReason }) => endReason)).toEqual([
      null,
      "stopped",
      "replaced",
    ]);
    expect([older.next, older.items[0]]).toMatchObject([
      null,
      { name: "storied", user: "historian", address: "127.0.0.1" },
    ]);
  });

  test(
    "does not show an agent as online after the local edge has restarted without it",
    { tags: ["long"] },
    async () => {
      await using own = await TestEdge.start();
      await using tunnel = await openTunnel(own, mirror);
      await own.stop();
      await tunnel.cli.stop("SIGKILL");
      await own.resume();
      expect((await own.api("GET", "/api/tunnels")).json.items).toMatchObject([
        { state: "offline" },
      ]);
    },
  );
});

describe("the audit log", () => {
  test("has sign-ins, changes, connections and refusals, and can be filtered", async () => {
    const since = new Date().toISOString();
    const user = await addUser(edge, "audited");
    await edge.api("POST", "/api/login", { secret: user.token }, { token: null });
    await using tunnel = await openTunnel(edge, mirror, { env: user.env });
    await user.api("GET", "/api/users");

    const actions = async (query, as = admin) =>
      (await as.api("GET", `/api/audit?${query}`)).json.items.map(({ action }) => action);
    expect(await actions("actor=audited")).toEqual([
      "refusal",
      "agent.connect",
      "tunnel.claim",
      "user.login",
    ]);
    expect(await actions("", user)).toEqual([
      "refusal",
      "agent.connect",
      "tunnel.claim",
      "user.login",
      "user.create",
    ]);
    expect(await actions(`action=user&since=${since}`)).toEqual(["user.login", "user.create"]);
    expect(await actions("action=use")).toEqual([]);
    expect(await actions(`actor=audited&until=${since}`)).toEqual([]);
    expect(await actions("address=192.0.2.1")).toEqual([]);
    expect((await user.api("GET", "/api/audit?action=agent.connect")).json.items).toMatchObject([
      { actor: "audited", address: "127.0.0.1", detail: { tunnel: tunnel.name } },
    ]);
  });

  test("counts 300 strangers in two rows", async () => {
    for (let knock = 0; knock < 300; knock++)
      await edge.api("GET", "/api/me", undefined, { token: `guess-${knock}` });
    const { items } = (await admin.api("GET", "/api/audit?action=refusal.anonymous")).json;
    expect(items.map(({ detail }) => detail.count)).toEqual([299, 1]);
  });
});

test("the cron removes what has expired, and only that", async () => {
  await using own = await TestEdge.start();
  await own.api("PATCH", "/api/settings", {
    retention: { auditDays: 10, connectionDays: 10, statsDays: 10 },
  });
  for (const days of [1, 20]) {
    await own.api("POST", "/api/tokens", { label: "dated", expiresIn: days * 86_400 });
    await own.api("POST", "/api/invitations", { expiresIn: days * 86_400 });
  }
  await using tunnel = await openTunnel(own, mirror);
  await visit(tunnel.url);
  await tunnel.cli.stop();
  const counts = async () => {
    const lists = await Promise.all(
      ["tokens", "history", "audit"].map((path) => own.api("GET", `/api/${path}`)),
    );
    const { requests } = (await own.api("GET", "/api/stats")).json;
    return [
      ...lists.map(({ json }) => json.items.length),
      (await own.sql("SELECT id FROM codes")).length,
      requests,
    ];
  };
  await expect.poll(counts).toEqual([2, 1, 7, 2, 1]);
  await own.local.fireCron(new Date(Date.now() + 2 * DAY_MS));
  expect(await counts()).toEqual([1, 1, 7, 1, 1]);
  await own.local.fireCron(new Date(Date.now() + 11 * DAY_MS));
  expect(await counts()).toEqual([1, 0, 0, 1, 0]);
});
