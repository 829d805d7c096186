// Two bodies of the largest size fill the isolate's memory, so a slow app must not keep one there.
import type { IncomingMessage, ServerResponse } from "node:http";
import { buffer } from "node:stream/consumers";
import { sign } from "@octokit/webhooks-methods";
import { describe, expect, test } from "vitest";
import { MAX_HELD_BODY_BYTES } from "../../protocol/limits.ts";
import { edgeForFile } from "../harness/file-edge.ts";
import { historyOf, receiver } from "../harness/history.ts";
import { openTunnel } from "../harness/tunnel.ts";
import { visit } from "../harness/visitor.ts";
import { SECRET } from "./providers.ts";

const edge = await edgeForFile();
const env = { TUNNEL_WEBHOOK_SECRET: SECRET };
const VERIFY = "--verify=github";
const body = "x".repeat(MAX_HELD_BODY_BYTES);

async function post(url: string) {
  const headers = { "x-hub-signature-256": await sign(SECRET, body) };
  return visit(`${url}/large`, { method: "POST", headers, body });
}

/** A tunnel whose app has got a large request, and answers it only when it is told to. */
async function slowTunnel(args: string[], { readsFirst }: { readsFirst: boolean }) {
  const [arrived, resumed] = [Promise.withResolvers<void>(), Promise.withResolvers<void>()];
  async function app(request: IncomingMessage, response: ServerResponse) {
    const early = readsFirst ? await buffer(request) : undefined;
    arrived.resolve();
    await resumed.promise;
    const received = early ?? (await buffer(request).catch(() => ""));
    response.end(String(received.length));
  }
  const tunnel = await openTunnel(edge, (...call) => void app(...call), { args, env });
  const answering = post(tunnel.url);
  await arrived.promise;
  const answer = () => {
    resumed.resolve();
    return answering;
  };
  return { ...tunnel, answer };
}

async function expectRoomForAnother() {
  await using other = await openTunnel(edge, receiver().app, { args: [VERIFY], env });
  expect((await post(other.url)).status).toBe(200);
}

describe("another tunnel's webhook gets in", { tags: ["long"] }, () => {
  test.each([[[VERIFY]], [[VERIFY, "--no-history"]], [[]]])(
    "while two apps under %j are slow to answer",
    async (args) => {
      await using first = await slowTunnel(args, { readsFirst: true });
      await using second = await slowTunnel(args, { readsFirst: true });
      await expectRoomForAnother();
      for (const slow of [first, second])
        expect((await slow.answer()).text).toBe(String(body.length));
    },
  );

  test("while two apps do not read, and the body that gives way is refused", async () => {
    await using first = await slowTunnel([VERIFY], { readsFirst: false });
    await using second = await slowTunnel([VERIFY], { readsFirst: false });
    await expectRoomForAnother();
    expect((await first.answer()).headers["tunnel-error"]).toBe("overloaded");
    expect(await historyOf(edge, first).find("/large")).toMatchObject({ error: "overloaded" });
    await second.answer();
  });
});

describe("with no shortage, the history keeps a verified body whole", { tags: ["long"] }, () => {
  test.each([
    ["reads it", receiver().app],
    ["refuses it unread", (_request, response) => response.writeHead(401).end()],
  ])("when the app %s", async (_name, app) => {
    await using tunnel = await openTunnel(edge, app, { args: [VERIFY], env });
    await post(tunnel.url);
    const history = historyOf(edge, tunnel);
    const { id } = await history.find("/large");
    const { request } = (await history.api("GET", `/requests/${id}`)).json;
    expect(request).toMatchObject({ storedBytes: body.length, truncated: false });
  });
});
