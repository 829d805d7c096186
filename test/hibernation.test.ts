import { expect, test } from "vitest";
import { HEARTBEAT } from "../protocol/handshake.ts";
import { appServer, echoMessages, mirror } from "./harness/app.ts";
import { FaultyLink } from "./harness/faulty-link.ts";
import { edgeForFile } from "./harness/file-edge.ts";
import { RawAgent } from "./harness/raw-agent.ts";
import { openTunnel } from "./harness/tunnel.ts";
import { openSocket, visit } from "./harness/visitor.ts";

const edge = await edgeForFile();

test("after hibernation, a new request and an open WebSocket both work, and numbers run on", async () => {
  await using tunnel = await openTunnel(edge, appServer(mirror, echoMessages));
  using visitor = await openSocket(tunnel.url);
  // Over a stream's window in all, so that credit too must survive.
  const message = "x".repeat(300_000);
  for (let round = 0; round < 5; round++) {
    await tunnel.idle();
    await edge.evict(tunnel.id, "hibernate");
    if (round % 2) expect((await visit(tunnel.url)).status).toBe(200);
    visitor.socket.send(message + round);
    expect(await visitor.next()).toBe(message + round);
  }
  const requests = tunnel.cli.events.filter(({ event }) => event !== "online");
  expect(requests.map(({ number }) => number)).toEqual([1, 2, 3]);
});

test("a message from the app wakes the object", async () => {
  let atApp;
  await using tunnel = await openTunnel(
    edge,
    appServer(mirror, (socket) => (atApp = socket)),
  );
  using visitor = await openSocket(tunnel.url);
  visitor.socket.send("unanswered");
  await tunnel.idle();
  await edge.evict(tunnel.id, "hibernate");
  atApp.send("wake up");
  expect(await visitor.next()).toBe("wake up");
});

test("a connection that is cut during hibernation is resumed, with its WebSockets", async () => {
  await using link = await FaultyLink.to(edge.port);
  await using tunnel = await openTunnel(edge, appServer(mirror, echoMessages), { via: link });
  using visitor = await openSocket(tunnel.url);
  await tunnel.idle();
  await edge.evict(tunnel.id, "hibernate");
  link.cut();
  await tunnel.cli.next("online");
  visitor.socket.send("still open");
  expect(await visitor.next()).toBe("still open");
});

test("a rate limit is not forgotten in hibernation", async () => {
  await using tunnel = await openTunnel(edge, mirror, { args: ["--visitor-rate-limit", "1"] });
  expect((await visit(tunnel.url)).status).toBe(200);
  await tunnel.idle();
  await edge.evict(tunnel.id, "hibernate");
  expect((await visit(tunnel.url)).status).toBe(429);
});

test("the runtime answers heartbeats while the object sleeps", async () => {
  const { json: tunnel } = await edge.api("POST", "/api/tunnels/claim", {});
  using agent = await RawAgent.connect(edge, tunnel.id);
  await agent.next("ready");
  await edge.evict(tunnel.id, "hibernate");
  // Had it reached the object, a text message would have ended the session.
  agent.connection.socket.send(HEARTBEAT.request);
  expect(await agent.connection.next()).toBe(HEARTBEAT.response);
});
