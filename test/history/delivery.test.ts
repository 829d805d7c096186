import net from "node:net";
import { expect, test } from "vitest";
import { appServer, freePort, listen } from "../harness/app.ts";
import { TestEdge } from "../harness/edge.ts";
import { edgeForFile } from "../harness/file-edge.ts";
import { historyOf, receiver } from "../harness/history.ts";
import { askJournals } from "../harness/journals.ts";
import { RawAgent } from "../harness/raw-agent.ts";
import { openTunnel } from "../harness/tunnel.ts";
import { visit } from "../harness/visitor.ts";
import { eventually } from "../harness/wait.ts";

const edge = await edgeForFile();
const post = (url, body = "{}") => visit(url, { method: "POST", body });
const bodies = (received) => received.map(({ body }) => String(body));
const states = async (history) => (await history.inbox()).map(({ inbox }) => inbox.state);
const emptied = (history) => eventually(async () => expect(await history.inbox()).toEqual([]));

/** Makes a tunnel with an inbox and no agent, and stores a request for each `[path, body]`. */
async function withBacklog(rules, requests: [string, string][] = []) {
  const body = { rules: { inbox: ["/"], inboxWaitMs: 30_000, ...rules } };
  const { id, name, url } = (await edge.api("POST", "/api/tunnels", body)).json;
  for (const [path, text] of requests) expect((await post(url + path, text)).status).toBe(202);
  const attach = (app, ...args) => openTunnel(edge, app, { args: ["--subdomain", name, ...args] });
  return { id, url, history: historyOf(edge, { id }), attach };
}

const THREE: [string, string][] = [
  ["/a", "1"],
  ["/a", "2"],
  ["/b", "3"],
];

test(
  "what the wrong app refuses is set aside, announced, and sent again by inbox retry",
  { tags: ["long"] },
  async () => {
    const { history, attach } = await withBacklog({}, THREE);
    const statuses = { 1: 404, 2: 307, 3: 401 };
    const wrong = receiver(({ body }, response) =>
      response.writeHead(statuses[String(body)]).end(),
    );
    {
      await using tunnel = await attach(wrong.app);
      expect(await tunnel.cli.next("inbox")).toMatchObject({ waiting: 3, setAside: 0 });
      expect((await tunnel.cli.next("inbox")).message).toBe(
        `Set aside #1 POST /a: the app answered 404. To send it again, run: tunnel inbox retry 1 --tunnel ${tunnel.name}`,
      );
      await eventually(async () =>
        expect(await states(history)).toEqual(["failed", "failed", "failed"]),
      );
      expect(bodies(wrong.received)).toEqual(["1", "2", "3"]);
    }

    const right = receiver();
    await using tunnel = await attach(right.app);
    expect((await tunnel.cli.next("inbox")).message).toContain(
      `3 set aside. To send those again, run: tunnel inbox retry --all --tunnel ${tunnel.name}`,
    );
    await history.run("inbox", "retry", "--all");
    await emptied(history);
    expect(bodies(right.received)).toEqual(["1", "2", "3"]);
  },
);

test.each(["retry", "drop"])("inbox %s says that some numbers matched nothing", async (verb) => {
  const { history } = await withBacklog({}, THREE);
  expect((await history.run("inbox", verb, 1, 1)).stderr).toBe("");
  const { code, stderr } = await history.run("inbox", verb, 2, 98, 99);
  expect(code).toBe(0);
  expect(stderr).toContain("does not have 2 of those 3 requests");
});

test("a refusal that comes after the sender had its 202 is set aside too", async () => {
  const held = Promise.withResolvers<void>();
  const { app } = receiver((_request, response) =>
    held.promise.then(() => response.writeHead(400).end()),
  );
  const { url, history, attach } = await withBacklog({ inboxWaitMs: 50 });
  await using _tunnel = await attach(app);
  expect((await post(url)).status).toBe(202);
  held.resolve();
  await eventually(async () => expect(await states(history)).toEqual(["failed"]));
});

test("the history says when the inbox answered the sender, and not the app", async () => {
  const { url, history, attach } = await withBacklog({}, [["/late", ""]]);
  await using _tunnel = await attach(receiver().app);
  await post(`${url}/live`);
  await emptied(history);
  const { stdout } = await history.run("requests");
  expect(stdout).toMatch(/\/late .* delivered, inbox answered 202\n/);
  expect(stdout).toMatch(/\/live .* delivered\n/);
});

test("an app that cannot be reached uses no attempts, and gets all in order when it is back", async () => {
  const port = await freePort();
  const { id, url, history, attach } = await withBacklog({ inboxAttempts: 1 }, THREE);
  await using tunnel = await attach(port);
  await eventually(async () => expect((await history.inbox())[0].error).toBe("app_unreachable"));
  expect((await post(url, "4")).status).toBe(202);
  expect((await history.inbox()).map(({ inbox }) => inbox?.attempts)).toEqual([0, 0, 0, 0]);
  await tunnel.idle();
  await edge.evict(id, "hibernate");

  const { app, received } = receiver();
  await using _app = await listen(appServer(app), { port });
  await emptied(history);
  expect(bodies(received)).toEqual(["1", "2", "3", "4"]);
});

test("a port forwarder with nothing behind it uses no attempts either", async () => {
  const { app, received } = receiver();
  const server = appServer(app);
  let isUp = false;
  const forwarder = net.createServer((socket) =>
    isUp ? server.emit("connection", socket) : socket.destroy(),
  );
  const { history, attach } = await withBacklog({ inboxAttempts: 1 }, THREE);
  await using _tunnel = await attach(forwarder);
  await eventually(async () => expect((await history.inbox())[0].error).toBe("app_unreachable"));
  isUp = true;
  await emptied(history);
  expect(bodies(received)).toEqual(["1", "2", "3"]);
});

test("a request that breaks the app's connection uses attempts, so it does not block the rest", async () => {
  const { app, received } = receiver(({ body }, response) =>
    String(body) === "1" ? response.destroy() : response.end(),
  );
  const { history, attach } = await withBacklog({ inboxAttempts: 1 }, THREE);
  await using _tunnel = await attach(app);
  await eventually(async () => expect(await states(history)).toEqual(["failed"]));
  expect(bodies(received)).toEqual(["1", "2", "3"]);
});

/** Answers the next request as an agent whose app is down. */
async function failNext(agent: RawAgent) {
  const { stream } = await agent.next("open");
  agent.send({ type: "reset", stream, reason: "app_unreachable" });
}

test(
  "an agent that watches its app is not polled, and an older one is",
  { tags: ["long"] },
  async () => {
    const [watching, older] = await Promise.all(
      [1, 2].map(() => withBacklog({ inboxAttempts: 1 }, [["/", "1"]])),
    );
    using newAgent = await RawAgent.connect(edge, watching.id, { watchesApps: true });
    await failNext(newAgent);
    const retry = newAgent.next("open");
    using oldAgent = await RawAgent.connect(edge, older.id);
    for (let polls = 0; polls < 2; polls++) await failNext(oldAgent);
    expect(await states(older.history)).toEqual(["queued"]);

    // The older agent failed later and has been polled by now, so a poll of this one would have come.
    expect(await Promise.race([retry, Promise.resolve("none")])).toBe("none");
    newAgent.send({ type: "reachable" });
    expect((await retry).head.path).toBe("/");
  },
);

test("in a pool, an agent whose app is down does not stop the others", async () => {
  const { url, history, attach } = await withBacklog({ inboxAttempts: 1 });
  const { app, received } = receiver();
  await using _down = await attach(await freePort(), "--pool");
  await using _up = await attach(app, "--pool");
  for (const body of ["1", "2", "3", "4"]) expect((await post(url, body)).status).toBe(200);
  await emptied(history);
  expect(bodies(received)).toEqual(["1", "2", "3", "4"]);
});

test("with --inbox-order none, 40 senders are at the app together and all get its answer", async () => {
  const all = Promise.withResolvers<void>();
  const { app, received } = receiver(({ body }, response) => {
    if (received.length === 40) all.resolve();
    void all.promise.then(() => response.end(body));
  });
  const { url, history, attach } = await withBacklog({});
  await using tunnel = await attach(app, "--inbox-order", "none");
  const sent = Array.from({ length: 40 }, (_, n) => String(n));
  const answers = await Promise.all(sent.map((body) => post(url, body)));
  expect(answers.map(({ text }) => text)).toEqual(sent);
  await emptied(history);
  expect(received).toHaveLength(40);
  // The inbox was empty at the start, so there was no backlog to announce.
  expect(tunnel.cli.stdout).not.toContain('"event":"inbox"');
});

test("with --inbox-order path, a failing path keeps its order and stops no other", async () => {
  let isMended = false;
  const { app, received } = receiver(({ url }, response) =>
    response.writeHead(url.startsWith("/a") && !isMended ? 500 : 200).end("mine"),
  );
  const { url, history, attach } = await withBacklog({ inboxOrder: "path" }, THREE);
  await using _tunnel = await attach(app);
  expect((await post(`${url}/b?query`, "4")).text).toBe("mine");
  expect((await post(`${url}/a?query`, "5")).status).toBe(202);
  expect(bodies(received)).not.toContain("2");
  isMended = true;
  await emptied(history);
  expect([...new Set(bodies(received))]).toEqual(["1", "3", "4", "2", "5"]);
});

test("with a relaxed order, a route whose app is down stops no other route", async () => {
  const { app, received } = receiver();
  const { history, attach } = await withBacklog({ inboxOrder: "none" }, THREE);
  await using _tunnel = await attach(app, "--route", `/a=${await freePort()}`);
  await eventually(async () => expect(await states(history)).toEqual(["queued", "queued"]));
  expect(bodies(received)).toEqual(["3"]);
});

test(
  "an inbox that version 0.2.0 damaged delivers the rest, and counts them correctly",
  { tags: ["long"] },
  async () => {
    await using own = await TestEdge.start();
    const body = { subdomain: "damaged", rules: { inbox: ["/"] } };
    const { id, url } = (await own.api("POST", "/api/tunnels", body)).json;
    for (const text of ["1", "2"]) await post(url, text);
    await own.stop();
    // That version stored the sender's 503 over the request, when the reply to `enqueue` was lost.
    askJournals(
      own,
      `UPDATE exchanges SET shelf = 'major', requestBody = x'',
      summary = json_set(summary, '$.inbox', NULL, '$.status', 503) WHERE id = 1`,
    );
    await own.resume();

    const { app, received } = receiver();
    await using tunnel = await openTunnel(own, app, { args: ["--subdomain", "damaged"] });
    expect(await tunnel.cli.next("inbox")).toMatchObject({ waiting: 1 });
    await emptied(historyOf(own, { id }));
    expect(bodies(received)).toEqual(["2"]);
  },
);
