import assert from "node:assert/strict";
import { createHmac, randomBytes } from "node:crypto";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { openTunnel, type Tunnel, type TunnelOptions } from "durable-tunnel";
import { KiB, MiB } from "../../protocol/limits.ts";
import { appServer, listen } from "../../test/harness/app.ts";
import { ADMIN_TOKEN, TestEdge } from "../../test/harness/edge.ts";
import { historyOf, receiver } from "../../test/harness/history.ts";
import { begin, read, responseTo, visit } from "../../test/harness/visitor.ts";
import { eventually } from "../../test/harness/wait.ts";
import { wrappedBundle } from "../../test/harness/wrapped-bundle.ts";
import type { Figure } from "../figures.ts";
import { peakMemoryMb, workerdPid } from "../processes.ts";

const TUNNELS = 8;
const SMALL_WEBHOOKS = 10;
const SECRET = "whsec_benchmark";
/** Stripe signs a time and the body together, which is the costly case. */
const WEBHOOK_RULES = { verify: ["stripe:/hooks"], webhookSecret: [SECRET], inbox: ["/hooks"] };
const WAIT_MS = 300_000;
const MAX_TRIES = 10;
const POLL_MS = 500;

interface Post {
  path: string;
  body: Buffer;
  headers?: Record<string, string>;
}

interface Result {
  accountedMiB: number;
  realMb: number;
  refused: number;
}

export async function buffers(): Promise<Figure[]> {
  const large = randomBytes(24_000_000);
  const upload = { path: "/upload", body: large };
  const without = await measure(1, { history: false }, [upload]);
  const recorded = await measure(1, {}, [upload]);
  const stored = await measure(1, WEBHOOK_RULES, [webhook(large)]);
  const small = Array.from({ length: SMALL_WEBHOOKS }, () => webhook(randomBytes(10 * KiB)));
  const crowd = await measure(TUNNELS, WEBHOOK_RULES, [upload, webhook(large), ...small]);
  return [
    ...figuresOf("a 24 MB POST without history", without),
    ...figuresOf("a 24 MB POST with history", recorded),
    ...figuresOf("a 24 MB webhook, verified and stored", stored),
    ...figuresOf("eight tunnels with both at once", crowd),
  ];
}

const figuresOf = (name: string, { accountedMiB, realMb, refused }: Result): Figure[] => [
  { measure: `${name}: buffers`, value: accountedMiB, unit: "MiB", target: { atMost: 64 } },
  { measure: `${name}: rise of workerd`, value: realMb, unit: "MB" },
  { measure: `${name}: refused`, value: refused, unit: "", target: { atMost: 0 } },
];

/** Stripe's own library signs only text, which the link would compress. */
function webhook(body: Buffer): Post {
  const time = Math.floor(Date.now() / 1000);
  const digest = createHmac("sha256", SECRET).update(`${time}.`).update(body).digest("hex");
  return { path: "/hooks", body, headers: { "stripe-signature": `t=${time},v1=${digest}` } };
}

/** Sends every post to every tunnel of a new edge at once, and waits until all is delivered and stored. */
async function measure(
  count: number,
  rules: Partial<TunnelOptions>,
  posts: Post[],
): Promise<Result> {
  await using stack = new AsyncDisposableStack();
  const bundle = stack.use(wrappedBundle(join(import.meta.dirname, "../workers/buffers")));
  const edge = stack.use(await TestEdge.start({}, bundle.path));
  const { app, received } = receiver();
  const { port } = stack.use(await listen(appServer(app)));
  const tunnels: Tunnel[] = [];
  for (let made = 0; made < count; made++) {
    const options = { port, subdomain: `buffers-${made}`, server: edge.server, token: ADMIN_TOKEN };
    const tunnel = stack.use(await openTunnel({ ...options, ...rules, timeout: WAIT_MS }));
    await visit(tunnel.url, { method: "POST", body: "This loads the code and opens the tables." });
    tunnels.push(tunnel);
  }
  received.length = 0;

  const pid = workerdPid();
  // This makes Linux forget the peak of starting up.
  writeFileSync(`/proc/${pid}/clear_refs`, "5");
  const beforeMb = peakMemoryMb(pid);
  const sending = tunnels.flatMap(({ url }) => posts.map((post) => send(url, post)));
  const refused = (await Promise.all(sending)).reduce((sum, each) => sum + each);
  const peak = await peakWhenDone(edge, tunnels);
  const realMb = peakMemoryMb(pid) - beforeMb;

  const whole = received.filter(({ body }) => posts.some((post) => post.body.equals(body)));
  assert.ok(whole.length >= sending.length, `Only ${whole.length} bodies arrived whole`);
  return { accountedMiB: peak / MiB, realMb, refused };
}

/** Sends again until it is accepted, so that every run carries the same. Returns the refusals. */
async function send(url: string, post: Post): Promise<number> {
  for (let refusals = 0; refusals < MAX_TRIES; refusals++)
    if (await isAccepted(url, post)) return refusals;
  throw new Error(`${post.path} was refused ${MAX_TRIES} times`);
}

/** An edge that refuses a body before it has read it may also drop the connection. */
async function isAccepted(url: string, { path, body, headers }: Post): Promise<boolean> {
  const request = begin(url + path, { method: "POST", headers });
  request.on("socket", (socket) => socket.on("error", () => {}));
  const answer = await responseTo(request.end(body))
    .then(read)
    .catch(() => undefined);
  return answer !== undefined && answer.status < 300;
}

async function peakWhenDone(edge: TestEdge, tunnels: Tunnel[]): Promise<number> {
  return eventually(async () => {
    await sleep(POLL_MS);
    for (const tunnel of tunnels) assert.deepEqual(await historyOf(edge, tunnel).inbox(), []);
    const { json } = await visit(`${edge.server}/buffers`);
    assert.equal(json.used, 0);
    return Number(json.peak);
  }, WAIT_MS);
}
