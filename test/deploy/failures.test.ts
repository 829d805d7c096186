import { existsSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, test } from "vitest";
import { hasTerminal } from "../harness/terminal.ts";
import { DOMAIN, mockAccount, refusing, ROUTE, SERVER, UPLOAD, withEdge } from "./account.ts";
import { ACCOUNT, ConnectionDrop } from "./cloudflare-mock.ts";

const MOVE = ["--domain", "example.org"];
const NEW_ROUTE = { pattern: "*.example.org/*", script: "tunnel" };
const ADD_ROUTE = "POST /zones/example.org/workers/routes";
const NO_ACCOUNT = { CLOUDFLARE_ACCOUNT_ID: undefined };

/** Runs a move whose connection drops for good, at the first call for which `drops` holds. */
async function cutOffMove(drops: (call: string, routes: unknown[]) => boolean) {
  const account = await mockAccount(withEdge());
  let isDown = false;
  account.cloud.onCall = (call) => {
    isDown ||= drops(call, account.cloud.routes);
    if (isDown) throw new ConnectionDrop();
  };
  const { code } = await account.deploy(MOVE);
  account.cloud.onCall = () => {};
  const nextDomain = () =>
    account.cloud.versions.at(-1)?.bindings.find(({ name }) => name === "NEXT_DOMAIN")?.text;
  return Object.assign(account, { code, nextDomain });
}

describe("a deploy that fails", { tags: ["long"] }, () => {
  test.each([
    { code: "not_logged_in", env: { ...NO_ACCOUNT, CLOUDFLARE_API_TOKEN: undefined } },
    {
      code: "no_account",
      env: NO_ACCOUNT,
      cloud: { accounts: [ACCOUNT, { id: "other", name: "Other" }] },
    },
    {
      code: "wrangler_failed",
      cloud: { onCall: refusing("GET /workers/scripts/tunnel/deployments") },
    },
    { code: "worker_name_taken", cloud: { versions: [{ id: "v", metadata: {}, bindings: [] }] } },
    { code: "no_zone", args: ["--domain", "exmaple.com"], cloud: withEdge() },
    {
      code: "zone_not_active",
      args: MOVE,
      cloud: { ...withEdge(), pendingZones: ["example.org"] },
    },
    { code: "route_taken", args: DOMAIN, cloud: { routes: [{ ...ROUTE, script: "other" }] } },
    { code: "no_domain", args: ["--exclude", "blog"] },
  ])("changes nothing on $code", async ({ code, args, env, cloud }) => {
    using account = await mockAccount(cloud);
    expect(await account.deployJson(args, { env })).toMatchObject({ event: "error", code });
    expect(account.changes()).toEqual([]);
  });

  test("does not read back a typo that the released version stored", async () => {
    using account = await mockAccount(withEdge("exmaple.com"));
    expect(await account.deployJson()).toMatchObject({ server: SERVER });
    expect(account.edge()).toMatchObject({ domain: "example.com", routes: [ROUTE] });
  });

  test("half-way through a move is finished by the next, which names the old route", async () => {
    using account = await mockAccount(withEdge("example.org"));
    expect((await account.deploy()).stderr).toContain("remove the route *.example.com/*");
    expect(account.edge().routes).toEqual([
      ROUTE,
      { pattern: "*.example.org/*", script: "tunnel" },
    ]);
  });

  test("at the new route puts the old domain back, and a second run moves the edge", async () => {
    const byHand = { pattern: "app.example.net/*", script: "tunnel" };
    using account = await mockAccount({ ...withEdge(), routes: [ROUTE, byHand] });
    const before = account.edge();
    account.cloud.onCall = refusing("POST /zones/example.org/workers/routes");
    expect(
      await account.deployJson([...MOVE, "--exclude", "blog", "--rotate-token"]),
    ).toMatchObject({
      code: "route_failed",
      message: expect.stringContaining("The edge stays on example.com"),
    });
    expect(account.edge()).toEqual({ ...before, token: account.profile()?.token });
    expect(account.profile()?.server).toBe(SERVER);

    account.cloud.onCall = () => {};
    expect((await account.deploy(MOVE)).stderr).toContain("Moving the edge from example.com");
    expect(account.edge()).toMatchObject({
      domain: "example.org",
      routes: [byHand, { pattern: "*.example.org/*", script: "tunnel" }],
    });
  });

  test("with the connection lost before a move's route keeps the old domain", async () => {
    using account = await cutOffMove((call) => call === ADD_ROUTE);
    expect(account.code).toBe(1);
    expect(account.edge()).toMatchObject({ domain: "example.com", routes: [ROUTE] });

    expect((await account.deploy(MOVE)).code).toBe(0);
    expect(account.edge()).toMatchObject({ domain: "example.org", routes: [NEW_ROUTE] });
    expect(account.nextDomain()).toBe("");
  });

  test("with it lost after that route keeps the old domain, and a plain run undoes the move", async () => {
    using account = await cutOffMove((_call, routes) => routes.length > 1);
    expect(account.code).toBe(1);
    expect(account.edge()).toMatchObject({ domain: "example.com", routes: [ROUTE, NEW_ROUTE] });
    expect(account.nextDomain()).toBe("example.org");

    expect((await account.deploy()).code).toBe(0);
    expect(account.edge()).toMatchObject({ domain: "example.com", routes: [ROUTE] });
    expect(account.nextDomain()).toBe("");
  });

  test("because the user declines a move changes nothing", async ({ skip }) => {
    skip(!hasTerminal);
    using account = await mockAccount(withEdge());
    using terminal = account.inTerminal([...MOVE, "--rotate-token"]);
    await terminal.shows(/Moving the edge from example.com[^]*Deploy anyway\?/);
    terminal.press("n");
    await terminal.shows(/Nothing was changed[^]*exit 1/);
    expect(account.changes()).toEqual([]);
    expect(existsSync(join(account.home, `deploy/${ACCOUNT.id}.token`))).toBe(false);
  });

  test("at the upload keeps the domain and token, which only --rotate-token replaces", async () => {
    using account = await mockAccount({ ...withEdge(), onCall: refusing(UPLOAD) });
    const before = account.edge();
    expect((await account.deploy([...MOVE, "--rotate-token"])).code).toBe(1);
    expect(account.edge()).toEqual(before);

    account.cloud.onCall = () => {};
    await account.deploy([], { env: { TUNNEL_ADMIN_TOKEN: "for-the-local-edge" } });
    expect(account.edge()).toEqual(before);
    await account.deploy(["--rotate-token"]);
    expect(account.edge().token).not.toBe(before.token);
    expect(account.profile()?.token).toBe(account.edge().token);
  });

  test("by Ctrl-C after the upload still routes the edge, and loses no token", async () => {
    using account = await mockAccount();
    const uploaded = Promise.withResolvers<void>();
    account.cloud.onCall = async (call) => {
      if (call !== "POST /workers/scripts/tunnel/subdomain") return;
      uploaded.resolve();
      await new Promise(() => {});
    };
    await using cli = account.start(DOMAIN);
    await Promise.race([uploaded.promise, cli.exited]);
    expect(await cli.stop("SIGINT")).toBe(1);
    expect(existsSync(join(account.home, "deploy/staging"))).toBe(false);
    expect(account.edge().routes).toEqual([ROUTE]);
    expect(account.profile()).toEqual({ server: SERVER, token: account.edge().token });
  });

  test("with the API gone after the upload leaves the token for the next run", async () => {
    using account = await mockAccount();
    account.cloud.onCall = (call) => account.cloud.versions.length > 0 && refusing(call)(call);
    expect((await account.deploy(DOMAIN)).code).toBe(1);
    const { token } = account.edge();
    account.cloud.onCall = () => {};
    await account.deploy();
    expect(account.edge().routes).toEqual([ROUTE]);
    expect(account.profile()).toEqual({ server: SERVER, token });
  });
});
