import { randomBytes } from "node:crypto";
import type { ServerResponse } from "node:http";
import net from "node:net";
import { Stripe } from "stripe";
import { expect, test } from "vitest";
import { appServer, freePort, listen } from "../harness/app.ts";
import { Cli } from "../harness/cli.ts";
import { ADMIN_TOKEN, TestEdge } from "../harness/edge.ts";
import { edgeForFile } from "../harness/file-edge.ts";
import { historyOf, receiver, runAsAdmin } from "../harness/history.ts";
import { scratchDirectory } from "../harness/scratch.ts";
import { openTunnel } from "../harness/tunnel.ts";
import { visit } from "../harness/visitor.ts";
import { SECRET, SENDERS } from "./providers.ts";

const edge = await edgeForFile();
const LONG = { tags: ["long"] };

const post = (url, body: string | Buffer = "{}", headers = {}) =>
  visit(url, { method: "POST", body, headers });
const answerOk = (_request, response): unknown => response.end();
const createTunnel = async (on = edge) => (await on.api("POST", "/api/tunnels", {})).json;

/** A teammate's machine, with its own app and its own `~/.tunnel`. */
async function teammate(tunnel, { answer = answerOk, on = edge, token = ADMIN_TOKEN } = {}) {
  const { app, received, until } = receiver(answer);
  const stack = new AsyncDisposableStack();
  const home = stack.use(scratchDirectory()).path;
  const { port } = stack.use(await listen(appServer(app)));
  const start = (...args) =>
    stack.use(
      new Cli(["listen", tunnel.name, "--to", String(port), "--json", ...args], {
        home,
        env: { TUNNEL_SERVER: on.server, TUNNEL_TOKEN: token },
      }),
    );
  return {
    received,
    start,
    async listen(...args) {
      const cli = start(...args);
      await cli.next("listening");
      return cli;
    },
    paths: async (count) => (await until(count)).map(({ url }) => url),
    [Symbol.asyncDispose]: () => stack.disposeAsync(),
  };
}

test(
  "two teammates each get the genuine webhooks, signed afresh, and leave no trace",
  { tags: ["long"] },
  async () => {
    const owner = receiver();
    const options = { args: ["--verify", "stripe:/w"], env: { TUNNEL_WEBHOOK_SECRET: SECRET } };
    await using tunnel = await openTunnel(edge, owner.app, options);
    const history = historyOf(edge, tunnel);
    const sendStripe = async (path, secret) => {
      const nearlyStale = Math.floor(Date.now() / 1000) - 280;
      const { url, body, headers } = await SENDERS.Stripe.make(
        tunnel.url + path,
        nearlyStale,
        secret,
      );
      await post(url, body, headers);
    };
    await post(`${tunnel.url}/before`);
    const before = await history.find("/before");
    await using first = await teammate(tunnel);
    await using second = await teammate(tunnel);
    await Promise.all([first.listen(), second.listen("--path", "/w")]);
    await history.api("POST", `/replay/${before.id}`, {});
    const audited = await edge.sql("SELECT count(*) FROM audit");

    const large = randomBytes(700_000);
    await sendStripe("/w/forged", "whsec_wrong");
    await visit(`${tunnel.url}/read`);
    await post(`${tunnel.url}/large`, large);
    await sendStripe("/w/genuine", SECRET);

    expect(await first.paths(2)).toEqual(["/large", "/w/genuine"]);
    expect(await second.paths(1)).toEqual(["/w/genuine"]);
    expect(first.received[0].body.equals(large)).toBe(true);
    const { body, headers } = second.received[0];
    expect(() =>
      Stripe.webhooks.constructEvent(body, String(headers["stripe-signature"]), SECRET, 60),
    ).not.toThrow();
    expect(headers["tunnel-delivery-id"]).toBe(`${tunnel.id}-6`);
    expect(owner.received).toHaveLength(5);
    expect(await history.list()).toHaveLength(6);
    expect(await edge.sql("SELECT count(*) FROM audit")).toEqual(audited);
    expect((await history.api("GET", "/webhooks/3")).status).toBe(409);
  },
);

test(
  "a wrong password is not copied, and the inbox's webhooks are copied once and stay there",
  { tags: ["long"] },
  async () => {
    const tunnel = await createTunnel();
    const history = historyOf(edge, tunnel);
    await history.api("PATCH", "", { rules: { inbox: ["/w"], password: "the password" } });
    const as = (password) => ({ authorization: `Basic ${btoa(`x:${password}`)}` });
    await using mate = await teammate(tunnel);
    await mate.listen();

    expect((await post(`${tunnel.url}/w/wrong`, "{}", as("guess"))).status).toBe(401);
    expect((await post(`${tunnel.url}/w/1`, "{}", as("the password"))).status).toBe(202);
    await mate.paths(1);
    await history.api("POST", "/inbox/retry", { all: true });
    await post(`${tunnel.url}/w/2`, "{}", as("the password"));

    expect(await mate.paths(2)).toEqual(["/w/1", "/w/2"]);
    const untouched = { inbox: { state: "queued", attempts: 0 } };
    expect(await history.inbox()).toMatchObject([untouched, untouched]);
  },
);

test(
  "it resumes where it stopped, with a slow request that ended behind its cursor",
  { tags: ["long"] },
  async () => {
    const held: ServerResponse[] = [];
    const owner = receiver(({ url }, response) =>
      url === "/slow" ? held.push(response) : response.end(),
    );
    await using tunnel = await openTunnel(edge, owner.app);
    const history = historyOf(edge, tunnel);
    await post(`${tunnel.url}/old`);
    const slow = post(`${tunnel.url}/slow`);
    await owner.until(2);
    await post(`${tunnel.url}/quick`);
    await using mate = await teammate(tunnel);

    const cli = await mate.listen("--since", "1h");
    await cli.next("delivered", ({ path }) => path === "/quick");
    expect(await cli.stop("SIGINT")).toBe(0);
    held[0].end();
    await slow;
    await post(`${tunnel.url}/missed`);
    await history.find("/missed");

    const again = mate.start("--since", "1h");
    expect(await again.next("listening")).toMatchObject({ resumed: true });
    expect(await mate.paths(4)).toEqual(["/old", "/quick", "/slow", "/missed"]);
    await again.stop();

    mate.received.length = 0;
    await mate.listen("--since", "2h");
    expect(await mate.paths(4)).toEqual(["/old", "/slow", "/quick", "/missed"]);
  },
);

test("a webhook that the inbox stores at once does not overtake one that waits in a batch", async () => {
  await using tunnel = await openTunnel(edge, receiver().app, { args: ["--inbox", "/stored"] });
  const history = historyOf(edge, tunnel);
  let { cursor } = (await history.api("GET", "/webhooks")).json;
  for (let round = 0; round < 3; round++) {
    const paths = ["/first", "/batched", "/stored"];
    for (const path of paths) await post(tunnel.url + path);
    const page = (await history.api("GET", `/webhooks?cursor=${cursor}`)).json;
    expect(page.items.map(({ path }) => path)).toEqual(paths);
    cursor = page.cursor;
  }
});

test("it waits for an app that is down, and goes on after a 500", { tags: ["long"] }, async () => {
  const tunnel = await createTunnel();
  const port = await freePort();
  await using mate = await teammate(tunnel);
  const cli = await mate.listen("--to", String(port));
  for (const path of ["/1", "/2", "/3"]) await post(tunnel.url + path);
  expect(await cli.next("waiting")).toMatchObject({ for: "app" });

  const { app, until } = receiver((_request, response) => response.writeHead(500).end());
  await using _app = await listen(appServer(app), { port });
  expect((await until(3)).map(({ url }) => url)).toEqual(["/1", "/2", "/3"]);
  expect(await cli.next("delivered")).toMatchObject({ path: "/1", status: 500 });
});

test("it says when requests left the history before it saw them, and only then", LONG, async () => {
  const tunnel = await createTunnel();
  const history = historyOf(edge, tunnel);
  await using mate = await teammate(tunnel);
  const cli = await mate.listen();
  await post(`${tunnel.url}/seen`);
  await cli.next("delivered");
  await history.api("DELETE", "/requests");
  await post(`${tunnel.url}/also-seen`);
  await cli.next("delivered");
  await cli.stop();
  expect(cli.stdout).not.toContain('"gap"');

  await post(`${tunnel.url}/lost`);
  await history.find("/lost");
  await history.api("DELETE", "/requests");
  await post(`${tunnel.url}/kept`);
  await (await mate.listen()).next("gap");
  expect(await mate.paths(3)).toEqual(["/seen", "/also-seen", "/kept"]);
});

test("it says when the day's budget left webhooks out", LONG, async () => {
  await using own = await TestEdge.start();
  await own.api("PATCH", "/api/settings", { history: { rowsPerDay: 0 } });
  const tunnel = await createTunnel(own);
  await using mate = await teammate(tunnel, { on: own });
  const cli = await mate.listen();
  await post(`${tunnel.url}/shed`);
  expect((await cli.next("gap")).message).toContain("history.rowsPerDay");
});

test(
  "it needs a history and the scope, and ends when its token is revoked",
  { tags: ["long"] },
  async () => {
    const tunnel = await createTunnel();
    const history = historyOf(edge, tunnel);
    const tokenWith = async (scopes) =>
      (await edge.api("POST", "/api/tokens", { label: scopes.join(), scopes })).json;
    await using unscoped = await teammate(tunnel, { token: (await tokenWith(["read"])).token });
    expect(await unscoped.start().next("error")).toMatchObject({ code: "forbidden" });

    const { id, token } = await tokenWith(["history"]);
    await using mate = await teammate(tunnel, { token });
    const cli = await mate.listen();
    const env = { TUNNEL_TOKEN: token };
    expect(await runAsAdmin(edge, ["requests", "--tunnel", tunnel.name], { env })).toMatchObject({
      code: 0,
    });
    await edge.api("DELETE", `/api/tokens/${id}`);
    await post(`${tunnel.url}/secret`);
    expect(await cli.exited).toBe(1);
    expect(mate.received).toEqual([]);

    await history.api("PATCH", "", { rules: { history: false } });
    await using admin = await teammate(tunnel);
    expect(await admin.start().next("error")).toMatchObject({ code: "no_history" });
  },
);

test(
  "a backlog of several pages arrives once each, among requests that overlap",
  LONG,
  async () => {
    const owner = receiver(({ url }, response) =>
      setTimeout(() => response.end(), ((Number(url.slice(1)) || 0) * 37) % 300),
    );
    await using tunnel = await openTunnel(edge, owner.app);
    const paths = Array.from({ length: 300 }, (_, index) => `/${index}`);
    const sendAll = (some) => Promise.all(some.map((path) => post(tunnel.url + path)));
    await sendAll(paths.slice(0, 150));
    await using mate = await teammate(tunnel);
    await mate.listen("--since", "1h");
    await mate.paths(150);
    await sendAll(paths.slice(150));
    await mate.paths(300);
    await post(`${tunnel.url}/last`);
    expect((await mate.paths(301)).toSorted()).toEqual([...paths, "/last"].toSorted());
  },
);

test("it outlasts a restart of the edge, and skips a truncated body", LONG, async () => {
  await using own = await TestEdge.start();
  await own.api("PATCH", "/api/settings", { history: { requestBodyBytes: 10 } });
  const tunnel = await createTunnel(own);
  await using mate = await teammate(tunnel, { on: own });
  const cli = await mate.listen();
  await post(`${tunnel.url}/long`, "x".repeat(11));
  expect(await cli.next("skipped")).toMatchObject({ message: expect.stringContaining("part") });

  await own.stop();
  expect(await cli.next("waiting")).toMatchObject({ for: "edge" });
  await own.resume();
  await post(`${tunnel.url}/after`);
  expect(await mate.paths(1)).toEqual(["/after"]);
});

test(
  "a port that only closes is waited for, and a webhook that is never answered is skipped",
  LONG,
  async () => {
    const tunnel = await createTunnel();
    const forwarder = await listen(net.createServer((socket) => socket.destroy()));
    await using mate = await teammate(tunnel);
    const cli = await mate.listen("--to", String(forwarder.port));
    for (const path of ["/poison", "/next"]) await post(tunnel.url + path);
    await cli.next("waiting");
    await forwarder[Symbol.asyncDispose]();

    const { app } = receiver(({ url }, response) =>
      url === "/poison" ? response.destroy() : response.end(),
    );
    await using _app = await listen(appServer(app), { port: forwarder.port });
    expect(await cli.next("skipped")).toMatchObject({ id: 1 });
    expect(await cli.next("delivered")).toMatchObject({ path: "/next" });
  },
);

test("the same listener runs once, and repeats a copy that Ctrl-C interrupted", LONG, async () => {
  const tunnel = await createTunnel();
  await using mate = await teammate(tunnel, { answer: () => {} });
  const cli = await mate.listen();
  expect(await mate.start().next("error")).toMatchObject({ code: "locked" });

  await post(`${tunnel.url}/unanswered`);
  await mate.paths(1);
  expect(await cli.stop("SIGINT")).toBe(0);
  await mate.listen();
  expect(await mate.paths(2)).toEqual(["/unanswered", "/unanswered"]);
});
