// What crosses a slow link is compressed, and nobody at either end can tell.
import { createHmac, randomBytes } from "node:crypto";
import { once } from "node:events";
import type { RequestListener } from "node:http";
import { gzipSync } from "node:zlib";
import { afterAll, expect, test } from "vitest";
import { KiB } from "../protocol/limits.ts";
import { appServer, echoMessages, listen } from "./harness/app.ts";
import { Cli, CLI_PATH } from "./harness/cli.ts";
import { FaultyLink } from "./harness/faulty-link.ts";
import { edgeForFile } from "./harness/file-edge.ts";
import { historyOf } from "./harness/history.ts";
import { buildRelease, NO_RELEASE } from "./harness/release.ts";
import { sampleText } from "./harness/sample-text.ts";
import { ServedEdge } from "./harness/served-edge.ts";
import { openTunnel } from "./harness/tunnel.ts";
import { open, openSocket, read, visit } from "./harness/visitor.ts";

const HOME_LINK = { roundTripMs: 20, bytesPerSecond: 20e6 / 8 };
const TEXT = sampleText(300 * KiB);
const GZIPPED = gzipSync(TEXT);

const app: RequestListener = (request, response) => {
  if (request.method === "POST") request.pipe(response);
  else if (request.url === "/events") response.write(TEXT.subarray(0, 8 * KiB));
  else if (request.url === "/gzip") response.setHeader("content-encoding", "gzip").end(GZIPPED);
  else if (request.headers.range)
    response
      .writeHead(206, { "content-range": `bytes 1000-99999/${TEXT.length}` })
      .end(TEXT.subarray(1000, 100_000));
  else response.writeHead(200, { etag: '"v1"', "content-length": TEXT.length }).end(TEXT);
};

/** A slow link that can say how many bytes crossed it in each direction during some work. */
async function meteredLink(port: number) {
  const link = await FaultyLink.to(port, HOME_LINK);
  const crossed = { up: 0, down: 0 };
  link.onSend = (bytes) => (crossed.up += bytes.length);
  link.onReceive = (bytes) => (crossed.down += bytes.length);
  const during = async <Result>(work: () => Promise<Result>) => {
    crossed.up = crossed.down = 0;
    return { result: await work(), ...crossed };
  };
  return Object.assign(link, { during });
}

const edge = await edgeForFile();
const via = await meteredLink(edge.port);
afterAll(() => via[Symbol.asyncDispose]());
const openSlowTunnel = (...args: string[]) =>
  openTunnel(edge, appServer(app, echoMessages), { via, args });

test("a response crosses compressed, and reaches the visitor and the history as the app sent it", async () => {
  await using tunnel = await openSlowTunnel();
  const headers = { "accept-encoding": "br, gzip" };
  const { result, up } = await via.during(() => visit(`${tunnel.url}/page`, { headers }));
  expect(up).toBeLessThan(TEXT.length / 3);
  expect(result.body.equals(TEXT)).toBe(true);
  expect(result.headers).toMatchObject({ etag: '"v1"', "content-length": String(TEXT.length) });
  expect(result.headers["content-encoding"]).toBeUndefined();

  const part = await visit(tunnel.url, { headers: { range: "bytes=1000-99999" } });
  expect(part.body.equals(TEXT.subarray(1000, 100_000))).toBe(true);
  expect((await visit(`${tunnel.url}/gzip`, { headers })).body.equals(GZIPPED)).toBe(true);

  const recorded = await historyOf(edge, tunnel).find("/page");
  expect(recorded.responseBytes).toBe(TEXT.length);
});

test("a signed upload crosses compressed, also after hibernation and over a cut link", async () => {
  await using tunnel = await openSlowTunnel("--verify", "github", "--webhook-secret", "secret");
  const signature = `sha256=${createHmac("sha256", "secret").update(TEXT).digest("hex")}`;
  const post = () =>
    visit(tunnel.url, {
      method: "POST",
      body: TEXT,
      headers: { "x-hub-signature-256": signature },
    });
  await tunnel.idle();
  await edge.evict(tunnel.id, "hibernate");
  const { result, up, down } = await via.during(post);
  expect(result.body.equals(TEXT)).toBe(true);
  expect(down).toBeLessThan(TEXT.length / 3);
  expect(up).toBeLessThan(TEXT.length / 3);

  const response = await open(tunnel.url, {
    method: "POST",
    body: TEXT,
    headers: { "x-hub-signature-256": signature },
  });
  via.cut();
  expect((await read(response)).body.equals(TEXT)).toBe(true);
});

test("a stream's first piece arrives while the app still holds the rest", async () => {
  await using tunnel = await openSlowTunnel();
  const response = await open(`${tunnel.url}/events`);
  let received = 0;
  while (received < 8 * KiB) received += (await once(response, "data"))[0].length;
  expect(received).toBe(8 * KiB);
  response.socket.resetAndDestroy();
});

test("WebSocket text is compressed both ways, and random bytes are left alone", async () => {
  await using tunnel = await openSlowTunnel();
  using visitor = await openSocket(tunnel.url);
  const echo = (message: string | Buffer) =>
    via.during(() => {
      visitor.socket.send(message);
      return visitor.next();
    });
  const text = await echo(`${TEXT.toString()}é`);
  expect(text.result).toBe(`${TEXT.toString()}é`);
  expect(text.up + text.down).toBeLessThan((2 * TEXT.length) / 3);

  const random = randomBytes(100 * KiB);
  const binary = await echo(random);
  expect(random.equals(binary.result as Buffer)).toBe(true);
  expect(binary.up).toBeLessThan(1.02 * random.length);
});

test("--no-compress turns it off in both directions", async () => {
  await using tunnel = await openSlowTunnel("--no-compress");
  const { up, down } = await via.during(() => visit(tunnel.url, { method: "POST", body: TEXT }));
  expect(up).toBeGreaterThan(TEXT.length);
  expect(down).toBeGreaterThan(TEXT.length);
});

test(
  "an older agent or edge gets plain bytes",
  { tags: ["long"], timeout: 600_000 },
  async ({ skip }) => {
    using release = await buildRelease();
    if (!release) return skip(NO_RELEASE);
    await using listening = await listen(appServer(app));
    for (const [edgeEntry, agentEntry] of [
      [release.entry, CLI_PATH],
      [CLI_PATH, release.entry],
    ]) {
      await using served = new ServedEdge();
      await served.start(edgeEntry);
      await using link = await meteredLink(served.port);
      await using agent = new Cli(
        ["http", String(listening.port), "--subdomain", "mixed", "--json"],
        {
          command: [process.execPath, agentEntry],
          env: { TUNNEL_SERVER: `http://localhost:${link.port}`, TUNNEL_TOKEN: served.token },
        },
      );
      await agent.next("online");
      const post = () => visit(served.urlOf("mixed"), { method: "POST", body: TEXT });
      const { result, up, down } = await link.during(post);
      expect(result.body.equals(TEXT)).toBe(true);
      expect(Math.min(up, down)).toBeGreaterThan(TEXT.length);
    }
  },
);
