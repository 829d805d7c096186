import { randomUUID } from "node:crypto";
import { EventEmitter, once } from "node:events";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { afterAll, expect, test } from "vitest";
import { runCli } from "./harness/cli.ts";
import { ADMIN_TOKEN, TestEdge } from "./harness/edge.ts";
import { resetObject, resettableBundle } from "./harness/resets.ts";
import { scratchDirectory } from "./harness/scratch.ts";
import { openTunnel } from "./harness/tunnel.ts";
import { bearerOf } from "./harness/users.ts";
import { open, read, visit, type VisitOptions } from "./harness/visitor.ts";

const bundle = resettableBundle();
const edge = await TestEdge.start({}, bundle.path);
afterAll(async () => {
  await edge[Symbol.asyncDispose]();
  bundle[Symbol.dispose]();
});

const offline = (await edge.api("POST", "/api/tunnels", {})).json.url;

/** Sends a request, and adds how often the Worker sent it to an object. */
async function trial(url: string, options: VisitOptions) {
  const headers = { "x-trial": randomUUID() };
  const answer = await visit(url, { ...options, headers: { ...options.headers, ...headers } });
  const attempts = (await visit(`${edge.server}/count-attempts`, { headers })).json;
  return { text: answer.text, error: answer.headers["tunnel-error"], attempts };
}

test("after a reset, a waiting GET or HEAD is answered, and nothing else is repeated", async () => {
  const seen: string[] = [];
  const app = new EventEmitter();
  await using tunnel = await openTunnel(edge, (request, response) => {
    const label = `${request.method} ${request.url}`;
    if (seen.includes(label)) response.end("second");
    else if (request.url === "/begun") response.write("first");
    if (seen.push(label) === 5) app.emit("full");
  });
  const full = once(app, "full");
  const get = visit(tunnel.url);
  const head = visit(tunnel.url, { method: "HEAD" });
  const post = visit(tunnel.url, { method: "POST", body: "order" });
  const removal = visit(tunnel.url, { method: "DELETE" });
  const begun = read(await open(`${tunnel.url}/begun`)).catch(() => "broken");
  await full;

  await resetObject(edge, "TUNNEL", tunnel.id);

  expect((await get).text).toBe("second");
  expect((await head).status).toBe(200);
  expect((await post).headers["tunnel-error"]).toBe("edge_unavailable");
  expect((await removal).headers["tunnel-error"]).toBe("edge_unavailable");
  expect(await begun).toBe("broken");
  expect(seen.slice(5).toSorted()).toEqual(["GET /", "HEAD /"]);
});

test("a site's page is answered after one reset, and not tried again after two", async () => {
  using folder = scratchDirectory();
  writeFileSync(join(folder.path, "index.html"), "A page");
  const { stdout } = await runCli(
    ["site", "deploy", folder.path, "--subdomain", "docs", "--json"],
    {
      env: bearerOf(edge, ADMIN_TOKEN).env,
    },
  );
  const { url } = JSON.parse(stdout);

  expect(await trial(url, { headers: { "x-resets": "1" } })).toEqual({
    text: "A page",
    attempts: 2,
  });
  expect(await trial(url, { headers: { "x-resets": "2" } })).toMatchObject({
    error: "edge_unavailable",
    attempts: 2,
  });
});

test.each<[string, VisitOptions]>([
  ["a GET with a body", { body: "query", headers: { "content-length": "5" } }],
  ["a PUT without one", { method: "PUT" }],
  ["an OPTIONS", { method: "OPTIONS" }],
  ["a WebSocket handshake", { headers: { connection: "upgrade", upgrade: "WebSocket" } }],
  ["a login's link", { path: "/.tunnel/enter?ticket=x" }],
])("%s is not sent again", async (_name, options) => {
  const headers = { ...options.headers, "x-resets": "1" };
  expect(await trial(offline, { ...options, headers })).toMatchObject({
    error: "edge_unavailable",
    attempts: 1,
  });
});

test.each([
  [{ message: "Network connection lost.", retryable: true }, 2],
  [{ message: "Durable Object is overloaded.", retryable: true, overloaded: true }, 1],
  [{ message: "Exceeded allowed duration in Durable Objects free tier.", retryable: true }, 1],
  [{ message: "A fault in the object's own code" }, 1],
])("after the error %j, a GET has had %i attempts", async (error, attempts) => {
  const headers = { "x-error": JSON.stringify(error) };
  expect((await trial(offline, { headers })).attempts).toBe(attempts);
});
