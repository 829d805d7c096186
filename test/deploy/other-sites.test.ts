import { join } from "node:path";
import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { appServer, echoMessages, listen, mirror } from "../harness/app.ts";
import { TestEdge } from "../harness/edge.ts";
import { openSocket, visit } from "../harness/visitor.ts";
import { wrappedBundle } from "../harness/wrapped-bundle.ts";

const stack = new AsyncDisposableStack();
let bundle: { path: string };
let originPort: string;
let originRequests = 0;

beforeAll(async () => {
  const server = appServer((request, response) => {
    originRequests++;
    if (request.url === "/moved") response.writeHead(301, { location: "/new" }).end();
    else mirror(request, response);
  }, echoMessages);
  originPort = String(stack.use(await listen(server)).port);
  bundle = stack.use(wrappedBundle(join(import.meta.dirname, "zone-origin")));
});
afterAll(() => stack.disposeAsync());

async function startEdge(variables: Record<string, string>): Promise<TestEdge> {
  return stack.use(await TestEdge.start({ ORIGIN_PORT: originPort, ...variables }, bundle.path));
}

describe("on Cloudflare", () => {
  let edge: TestEdge;
  beforeAll(async () => {
    const EXCLUDED_NAMES = "blog, Shop.example.com";
    edge = await startEdge({ LOCAL_EDGE: "", DOMAIN: "example.com", EXCLUDED_NAMES });
  });
  const urlOf = (host: string, path = "/") => `http://${host}:${edge.port}${path}`;

  test.each([
    "www.example.com",
    "blog.example.com",
    "shop.example.com",
    "blog.example.com.",
    "a.b.example.com",
    "under_score.example.com",
    "example.com",
  ])("%s is passed on, even over plain HTTP, with no database", async (host) => {
    const url = urlOf(host, "/form?a=1");
    const { json } = await visit(url, { method: "POST", body: "text", headers: { cookie: "a=b" } });
    expect(json).toMatchObject({
      method: "POST",
      headers: { "asked-for": url, cookie: "a=b" },
      body: btoa("text"),
    });
    expect(await edge.sql("SELECT name FROM sqlite_master WHERE name = 'hostnames'")).toEqual([]);
  });

  test("another site's redirects and WebSockets reach the visitor", async () => {
    expect((await visit(urlOf("www.example.com", "/moved"))).status).toBe(301);
    using socket = await openSocket(`ws://blog.example.com:${edge.port}/`);
    socket.socket.send("hello");
    expect(await socket.next()).toBe("hello");
  });

  test("a name with no origin gets a plain answer", async () => {
    expect(await visit(urlOf("mail.example.com"))).toMatchObject({
      status: 503,
      text: expect.stringContaining("is not a tunnel"),
    });
  });

  test.each(["tunnel.example.com", "free.example.com", "app.example.org", "notexample.com"])(
    "%s stays the edge's",
    async (host) => expect((await visit(urlOf(host))).status).toBe(308),
  );
});

test("during a move, the new domain's sites are passed on, and the old one is served", async () => {
  const domains = { DOMAIN: "t.example.org", NEXT_DOMAIN: "example.org" };
  const edge = await startEdge({ LOCAL_EDGE: "", ...domains });
  const statusOf = async (host: string) => (await visit(`http://${host}:${edge.port}/`)).status;
  expect(await statusOf("blog.example.org")).toBe(200);
  expect(await statusOf("tunnel.t.example.org")).toBe(308);
});

describe("a local edge", () => {
  let edge: TestEdge;
  beforeAll(async () => {
    edge = await startEdge({ EXCLUDED_NAMES: "blog,blog-2,held,box--acme" });
    await edge.api("POST", "/api/teams", { slug: "acme" });
  });

  test.each(["www", "blog", "a.b"])("passes nothing on for %s", async (name) => {
    const before = originRequests;
    expect((await visit(`http://${name}.localhost:${edge.port}/`)).status).toBe(404);
    expect(originRequests).toBe(before);
  });

  test.each([
    ["/api/tunnels/claim", { name: "blog" }],
    ["/api/tunnels/claim", { name: "Blog.localhost" }],
    ["/api/tunnels/claim", { name: "free", aliases: ["blog"] }],
    ["/api/tunnels", { subdomain: "blog" }],
    ["/api/subdomains", { name: "blog" }],
    ["/api/sites", { subdomain: "blog" }],
    ["/api/redirects", { from: "blog", to: "https://example.com" }],
    ["/api/workers", { name: "box" }],
  ])("%s refuses an excluded name: %j", async (path, body) => {
    const headers = { "tunnel-context": "team:acme" };
    const { json } = await edge.api("POST", path, body, { headers });
    expect(json.error).toMatchObject({
      code: "name_taken",
      message: expect.stringContaining("belongs to another site"),
    });
    expect(json.error.suggestions).not.toContain("blog-2");
  });

  test("calls an excluded name taken, and gives it to no tunnel as an alias", async () => {
    const { json: check } = await edge.api("GET", "/api/subdomains/blog");
    expect(check).toMatchObject({ available: false, status: "taken" });
    await edge.api("POST", "/api/tunnels", { subdomain: "mine" });
    const { json } = await edge.api("PATCH", "/api/tunnels/mine", { aliases: ["blog"] });
    expect(json.error.code).toBe("name_taken");
  });

  test("a tunnel that held the name cannot claim it again, and can still be deleted", async () => {
    await edge.api("POST", "/api/tunnels", { subdomain: "earlier" });
    await edge.sql("UPDATE tunnels SET name = 'held' WHERE name = 'earlier'");
    await edge.sql("UPDATE hostnames SET name = 'held' WHERE name = 'earlier'");
    for (const path of ["/api/tunnels/claim", "/api/subdomains"]) {
      expect((await edge.api("POST", path, { name: "held" })).json.error.code).toBe("name_taken");
    }
    expect((await edge.api("DELETE", "/api/tunnels/held")).status).toBe(200);
  });
});
