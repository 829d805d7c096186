import { describe, expect, test } from "vitest";
import { NAME_HOLD_MS } from "../../protocol/limits.ts";
import { appServer, echoMessages, listen, mirror } from "../harness/app.ts";
import { ADMIN_TOKEN, TestEdge } from "../harness/edge.ts";
import { FaultyLink } from "../harness/faulty-link.ts";
import { edgeForFile } from "../harness/file-edge.ts";
import { openTunnel, startAgent } from "../harness/tunnel.ts";
import { addUser, bearerOf } from "../harness/users.ts";
import { openSocket, visit } from "../harness/visitor.ts";

const edge = await edgeForFile();
const admin = bearerOf(edge, ADMIN_TOKEN);
const named = (name, ...more) => ({ args: ["--subdomain", name, ...more] });

describe("a tunnel's record", () => {
  test("can be made ahead of time, and is listed with its live state", async () => {
    const fields = { description: "☃".repeat(200), port: 8080, region: "weur" };
    const { json: made } = await admin.api("POST", "/api/tunnels", {
      subdomain: "Ahead",
      ...fields,
    });
    expect(made).toMatchObject({
      name: "ahead",
      state: "offline",
      enabled: true,
      owner: "user:admin",
      ...fields,
    });
    expect((await visit(made.url)).headers["tunnel-error"]).toBe("offline");
    expect((await admin.api("POST", "/api/tunnels", { subdomain: "ahead" })).status).toBe(409);
    expect(
      (await admin.api("PATCH", "/api/tunnels/ahead", { description: "x".repeat(201) })).text,
    ).toContain("description: ");

    await using tunnel = await openTunnel(edge, mirror, named("ahead"));
    const listed = async () =>
      (await admin.api("GET", "/api/tunnels")).json.items.find(({ id }) => id === made.id);
    expect(await listed()).toMatchObject({ state: "online", agents: 1 });
    await tunnel.cli.stop("SIGKILL");
    await expect.poll(listed).toMatchObject({ state: "offline", agents: 0 });
  });

  test(
    "closing stops the URL and the agent, one that is away too, and keeps the name",
    { tags: ["long"] },
    async () => {
      await using link = await FaultyLink.to(edge.port);
      await using present = await openTunnel(
        edge,
        appServer(mirror, echoMessages),
        named("closing", "--pool"),
      );
      using socket = await openSocket(present.url);
      await using away = await openTunnel(edge, mirror, {
        ...named("closing", "--pool"),
        via: link,
      });
      link.takeDown();
      expect((await admin.api("POST", "/api/tunnels/closing/close")).json.state).toBe("offline");
      link.restore();
      expect((await visit(present.url)).status).toBe(503);
      expect((await socket.closed).code).toBe(1012);
      for (const { cli } of [present, away]) {
        expect(await cli.exited).toBe(1);
        expect((await cli.next("error")).code).toBe("closed");
      }

      await using reopened = await openTunnel(edge, mirror, named("closing"));
      expect(reopened.id).toEqual(present.id);
      expect((await visit(reopened.url)).status).toBe(200);
    },
  );

  test("deleting is not undone by an agent that was away", async () => {
    await using link = await FaultyLink.to(edge.port);
    await using tunnel = await openTunnel(edge, mirror, { via: link });
    link.takeDown();
    await admin.api("DELETE", `/api/tunnels/${tunnel.id}`);
    link.restore();
    expect((await tunnel.cli.next("error")).code).toBe("deleted");
    expect((await visit(tunnel.url)).status).toBe(404);
  });

  test("disabling sends the agent away, and keeps the next one off", async () => {
    await using tunnel = await openTunnel(edge, mirror, named("switched"));
    expect((await admin.api("PATCH", "/api/tunnels/switched", { enabled: false })).json.state).toBe(
      "disabled",
    );
    await using next = startAgent(edge, 3000, named("switched", "--json"));
    for (const cli of [tunnel.cli, next]) expect((await cli.next("error")).code).toBe("disabled");
  });

  test("its rules, the operator's and the agent's all hold, and attaching replaces only the agent's", async () => {
    const post = async (url, size) =>
      (await visit(url, { method: "POST", body: Buffer.alloc(size) })).status;
    await using strict = await openTunnel(edge, mirror, named("ruled", "--max-body-size", "10"));
    await admin.api("PATCH", "/api/tunnels/ruled", { rules: { maxBodyBytes: 20 } });
    expect(await post(strict.url, 10)).toBe(200);
    expect(await post(strict.url, 11)).toBe(413);

    await using lax = await openTunnel(edge, mirror, named("ruled", "--replace"));
    expect(await post(lax.url, 20)).toBe(200);
    expect(await post(lax.url, 21)).toBe(413);
    await admin.api("PATCH", "/api/settings", { limits: { maxBodyBytes: 15 } });
    expect(await post(lax.url, 16)).toBe(413);
    await admin.api("PATCH", "/api/settings", { limits: null });
    expect(await post(lax.url, 16)).toBe(200);
  });
});

describe("names", () => {
  test("twenty users who race for one yield one winner", async () => {
    const users = await Promise.all(
      Array.from({ length: 20 }, (_, index) => addUser(edge, `racer${index}`)),
    );
    const routes = ["/api/tunnels/claim", "/api/tunnels", "/api/subdomains"];
    const answers = await Promise.all(
      users.map((user, index) => user.api("POST", routes[index % 3] ?? "", { name: "prize" })),
    );
    expect(answers.filter(({ status }) => status !== 409).map(({ json }) => json.name)).toEqual([
      "prize",
    ]);
    expect(await edge.sql("SELECT count(*) AS count FROM tunnels WHERE name = 'prize'")).toEqual([
      { count: 1 },
    ]);
  });

  test("one that is released shows its next owner nothing of the last", async () => {
    const [last, next] = [await addUser(edge, "last-owner"), await addUser(edge, "next-owner")];
    await last.api("POST", "/api/tunnels", {
      subdomain: "handed-on",
      description: "private note",
      rules: { requestsPerMinute: 1 },
    });
    const { token } = (await last.api("POST", "/api/tokens", { label: "old", tunnel: "handed-on" }))
      .json;
    await using before = await openTunnel(edge, mirror, { ...named("handed-on"), env: last.env });
    await visit(before.url);
    await last.api("DELETE", "/api/subdomains/handed-on");

    await using after = await openTunnel(edge, mirror, { ...named("handed-on"), env: next.env });
    const paths = [
      "tunnels",
      "tunnels/handed-on",
      "history",
      "history?tunnel=handed-on",
      "audit",
      "subdomains",
    ];
    const seen = await Promise.all(
      paths.map(async (path) => (await next.api("GET", `/api/${path}`)).text),
    );
    expect(seen.join()).not.toMatch(new RegExp(`${before.id}|last-owner|private note`));
    expect((await next.api("GET", "/api/stats?tunnel=handed-on")).json.requests).toBe(0);
    expect((await visit(after.url)).json.headers["x-request-id"]).toEqual(`${after.id}-1`);
    expect((await visit(after.url)).status).toBe(200);
    expect((await bearerOf(edge, token).api("POST", "/api/tunnels/claim", {})).status).toBe(401);
  });

  test("cannot be added to a tunnel by a member who may not change it", async () => {
    const member = await addUser(edge, "meddler");
    await admin.api("POST", "/api/teams", { slug: "meddled" });
    await admin.api("POST", "/api/teams/meddled/members", { user: member.name });
    await admin.api("POST", "/api/tunnels", { subdomain: "theirs" }, "team:meddled");
    const claim = async (aliases) =>
      (await member.api("POST", "/api/tunnels/claim", { name: "theirs", aliases }, "team:meddled"))
        .status;
    expect(await claim([])).toBe(200);
    expect(await claim(["extra"])).toBe(403);
  });

  test("a reserved one outlasts the 30 days, and a check says who may have it", async () => {
    await using own = await TestEdge.start();
    const [holder, other] = [await addUser(own, "holder"), await addUser(own, "other")];
    await holder.api("POST", "/api/subdomains", { name: "kept" });
    await holder.api("POST", "/api/tunnels", { subdomain: "lapsed" });
    await own.local.fireCron(new Date(Date.now() + 2 * NAME_HOLD_MS));
    const check = async (user, name) => (await user.api("GET", `/api/subdomains/${name}`)).json;
    expect([
      await check(holder, "kept"),
      await check(other, "kept"),
      await check(other, "lapsed"),
      await check(other, "My_App"),
    ]).toMatchObject([
      { status: "yours", available: true },
      {
        status: "taken",
        available: false,
        suggestions: ["kept-2", "kept-dev", expect.any(String)],
      },
      { status: "free", available: true },
      { status: "invalid", suggestions: expect.arrayContaining(["my-app-2"]) },
    ]);
  });

  test("a custom domain serves from its approval to its removal, and asking holds nothing", async () => {
    const [user, squatter] = [await addUser(edge, "customer"), await addUser(edge, "squatter")];
    const [hostname, url] = ["app.example.org", `http://app.example.org:${edge.port}`];
    await squatter.api("POST", "/api/domains", {
      hostname,
      tunnel: (await squatter.api("POST", "/api/tunnels", {})).json.id,
    });
    await user.api("POST", "/api/tunnels", { subdomain: "branded" });
    const { id } = (await user.api("POST", "/api/domains", { hostname, tunnel: "branded" })).json;
    expect((await visit(url)).status).toBe(404);
    expect(
      (await user.api("POST", "/api/tunnels/claim", { name: "branded", aliases: [hostname] }))
        .status,
    ).toBe(400);
    expect((await admin.api("POST", `/api/domains/${hostname}/approve`)).status).toBe(409);
    await admin.api("POST", `/api/domains/${id}/approve`);

    await using routed = await listen(appServer((_request, response) => response.end("routed")));
    await using tunnel = await openTunnel(edge, mirror, {
      ...named("branded", "--route", `${hostname}=${routed.port}`),
      env: user.env,
    });
    expect((await visit(url)).text).toBe("routed");
    expect((await visit(tunnel.url)).json.url).toBe("/");
    await user.api("DELETE", `/api/domains/${hostname}`);
    expect((await visit(url)).status).toBe(404);
    for (const bad of ["x.localhost", "call.invalid", "127.0.0.1", "single"]) {
      expect(
        (await user.api("POST", "/api/domains", { hostname: bad, tunnel: "branded" })).status,
      ).toBe(400);
    }
  });
});

test("with D1 failing, a tunnel keeps serving, and its agent can even reconnect", async () => {
  await using own = await TestEdge.start();
  await using link = await FaultyLink.to(own.port);
  await using tunnel = await openTunnel(own, mirror, { via: link });
  await visit(tunnel.url);
  const tables = ["hostnames", "tunnels", "tokens", "users"];
  for (const table of tables) await own.sql(`ALTER TABLE ${table} RENAME TO broken_${table}`);

  expect((await visit(tunnel.url)).status).toBe(200);
  await own.evict(tunnel.id, "close");
  await tunnel.cli.next("online");
  expect((await visit(tunnel.url)).status).toBe(200);
  expect((await visit(`http://other.localhost:${own.port}`)).headers["tunnel-error"]).toBe(
    "edge_unavailable",
  );

  // A new isolate knows no name.
  await own.stop();
  await own.resume();
  expect((await visit(tunnel.url)).headers["tunnel-error"]).toBe("edge_unavailable");
  for (const table of tables) await own.sql(`ALTER TABLE broken_${table} RENAME TO ${table}`);
});
