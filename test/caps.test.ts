// The caps on a tunnel's connections and on the size of its responses.
import { expect, test } from "vitest";
import { appServer, echoMessages } from "./harness/app.ts";
import { edgeForFile } from "./harness/file-edge.ts";
import { historyOf, receiver } from "./harness/history.ts";
import { openTunnel } from "./harness/tunnel.ts";
import { open, openSocket, read, refusedSocket, visit } from "./harness/visitor.ts";
import { eventually } from "./harness/wait.ts";
import { connect, dial, echo, offer, tcpApp } from "./peers/harness.ts";

const edge = await edgeForFile();
const refusal = (status, code) => ({ status, headers: { "tunnel-error": code } });
const BUSY = refusal(503, "too_many_connections");
const TOO_LARGE = refusal(502, "response_too_large");

test("--max-connections counts requests and WebSockets together, and lets webhooks in", async () => {
  let held;
  const app = appServer((request, response) => {
    if (request.url === "/held") (held = response).write("begun");
    else response.end("ok");
  }, echoMessages);
  const args = ["--max-connections", "2", "--inbox", "/hooks", "--inbox-wait", "30s"];
  await using tunnel = await openTunnel(edge, app, { args });
  using _socket = await openSocket(tunnel.url);
  await tunnel.idle();
  await edge.evict(tunnel.id, "hibernate");
  const stream = await open(`${tunnel.url}/held`);

  expect(await visit(tunnel.url)).toMatchObject(BUSY);
  expect(await refusedSocket(tunnel.url)).toMatchObject(BUSY);
  expect((await visit(`${tunnel.url}/hooks`, { method: "POST", body: "x" })).text).toBe("ok");
  held.end();
  await read(stream);
  await eventually(async () => expect((await visit(tunnel.url)).text).toBe("ok"));
});

test("--max-response-size refuses a stated length, and cuts a stream", async () => {
  let streaming;
  await using tunnel = await openTunnel(
    edge,
    ({ url = "" }, response) => {
      if (url === "/stream") return void (streaming = response).write(Buffer.alloc(1000));
      const size = Number(url.slice(1));
      response.writeHead(200, { "content-length": size }).end(Buffer.alloc(size));
    },
    { args: ["--max-response-size", "1kB"] },
  );
  expect((await visit(`${tunnel.url}/1000`)).text).toHaveLength(1000);
  expect(await visit(`${tunnel.url}/1001`)).toMatchObject(TOO_LARGE);
  expect((await tunnel.cli.next("refused")).code).toBe("response_too_large");
  expect((await visit(`${tunnel.url}/5000`, { method: "HEAD" })).status).toBe(200);

  const stream = await open(`${tunnel.url}/stream`);
  streaming.end("!");
  await expect(read(stream)).rejects.toThrow("aborted");
});

test(
  "a large answer to a webhook is held back, and causes no second delivery",
  { tags: ["long"] },
  async () => {
    const { app, received } = receiver(({ url }, response) => {
      response.statusCode = url === "/refused" ? 400 : 200;
      if (url === "/stream") response.write("begun");
      response.end(Buffer.alloc(2000));
    });
    const args = ["--max-response-size", "1kB", "--inbox", "/", "--inbox-wait", "30s"];
    await using tunnel = await openTunnel(edge, app, { args });
    const post = (path) => visit(tunnel.url + path, { method: "POST", body: "x" });

    expect((await post("/taken")).status).toBe(202);
    expect(await post("/refused")).toMatchObject(TOO_LARGE);
    await expect(post("/stream")).rejects.toThrow(/aborted|hang up/);
    await eventually(async () => expect(await historyOf(edge, tunnel).inbox()).toEqual([]));
    expect(received.map(({ url }) => url)).toEqual(["/taken", "/refused", "/stream"]);
  },
);

test("--max-connections counts peers", { tags: ["long"] }, async () => {
  await using app = await tcpApp(echo);
  await using tunnel = await offer(edge, "tcp", app.port, { args: ["--max-connections", "1"] });
  await using local = await connect(edge, tunnel.name);
  const first = dial(local.port);
  await first.say("hello");
  const second = dial(local.port);
  await local.cli.printed(/as many connections as it allows/);
  expect((await edge.status(tunnel.id)).peers).toBe(1);
  first.destroy();
  second.destroy();
});

test("the operator's cap holds beside a tunnel's own", { tags: ["long"] }, async () => {
  await using tunnel = await openTunnel(edge, (_request, response) => response.end("12345"), {
    args: ["--max-response-size", "1kB"],
  });
  await edge.api("PATCH", "/api/settings", { limits: { maxResponseBytes: 4 } });
  const answer = await visit(tunnel.url);
  await edge.api("PATCH", "/api/settings", { limits: null });
  expect(answer).toMatchObject(TOO_LARGE);
});
