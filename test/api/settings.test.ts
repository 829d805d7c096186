import { describe, expect, test } from "vitest";
import { appServer, listen } from "../harness/app.ts";
import { hasBrowser, pagesForFile } from "../harness/browser.ts";
import { signedIn } from "../harness/cookie-jar.ts";
import { ADMIN_TOKEN } from "../harness/edge.ts";
import { edgeForFile } from "../harness/file-edge.ts";
import { addUser } from "../harness/users.ts";

const edge = await edgeForFile();
const newPage = pagesForFile();
const set = (settings) => edge.api("PATCH", "/api/settings", settings);
const ORIGIN = "https://app.example.com";
const ALLOW = "access-control-allow-origin";

describe("allowedOrigins", () => {
  const call = (method, origin, options = {}, headers = {}) =>
    edge.api(method, "/api/me", undefined, { ...options, headers: { origin, ...headers } });

  test("lets a listed origin read answers and errors, and no other origin", async () => {
    expect((await call("GET", ORIGIN)).headers[ALLOW]).toBeUndefined();
    await set({ allowedOrigins: [ORIGIN] });

    const asked = { "access-control-request-headers": "authorization" };
    const preflight = await call("OPTIONS", ORIGIN, { token: null }, asked);
    expect(preflight).toMatchObject({
      status: 204,
      headers: { [ALLOW]: ORIGIN, "access-control-allow-headers": "authorization" },
    });
    expect(preflight.headers["access-control-allow-credentials"]).toBeUndefined();
    const headers = { [ALLOW]: ORIGIN, vary: expect.stringContaining("Origin") };
    expect(await call("GET", ORIGIN)).toMatchObject({ status: 200, headers });
    expect(await call("GET", ORIGIN, { token: "wrong" })).toMatchObject({ status: 401, headers });
    for (const other of [`${ORIGIN}.example.org`, "http://app.example.com", "null"])
      expect((await call("GET", other)).headers[ALLOW]).toBeUndefined();
  });

  test("never lets that origin use a session", async () => {
    await set({ allowedOrigins: [ORIGIN] });
    const cookie = (await signedIn(edge.server, ADMIN_TOKEN)).cookieFor(edge.server);
    expect((await call("GET", edge.server, { token: null }, { cookie })).status).toBe(200);
    expect((await call("GET", ORIGIN, { token: null }, { cookie })).status).toBe(403);
  });

  test.each(["*", "app.example.com", `${ORIGIN}/`, `${ORIGIN}:443`, "https://*.example.com"])(
    "refuses %s, which no browser sends",
    async (origin) => {
      const { json } = await set({ allowedOrigins: [origin] });
      expect(json.error.message).toContain("must be an origin");
    },
  );

  describe.runIf(hasBrowser())("in a browser", () => {
    test("a listed page creates a tunnel with a token", { tags: ["long"] }, async () => {
      await using site = await listen(appServer((_request, response) => response.end("a page")));
      const origin = `http://127.0.0.1:${site.port}`;
      await using page = await newPage();
      await page.goto(origin);
      const create = () =>
        page.evaluate(
          async ({ url, authorization }) => {
            const init = { method: "POST", body: "{}", headers: { authorization } };
            return (await fetch(url, init)).status;
          },
          { url: `${edge.server}/api/tunnels`, authorization: `Bearer ${ADMIN_TOKEN}` },
        );
      await expect(create()).rejects.toThrow("Failed to fetch");
      await set({ allowedOrigins: [origin] });
      expect(await create()).toBe(201);
    });
  });
});

test("a CLI of version 0.2.0 is not sent the settings that it would refuse", async () => {
  await set({ allowedOrigins: [ORIGIN], limits: { maxConnections: 9, maxResponseBytes: 9 } });
  const headers = { "user-agent": "durable-tunnel/0.2.0" };
  const answers = [
    await edge.api("GET", "/api/settings", undefined, { headers }),
    await edge.api("PATCH", "/api/settings", { signUp: "closed" }, { headers }),
  ];
  for (const { json } of answers) {
    expect(json.limits).toEqual({});
    expect(json).not.toHaveProperty("allowedOrigins");
  }
  expect((await set({ limits: null })).json.allowedOrigins).toEqual([ORIGIN]);
});

test("an admin may exceed tunnelsPerOwner", async () => {
  await set({ limits: { tunnelsPerOwner: 1 } });
  const createTwo = async ({ api }) => {
    await api("POST", "/api/tunnels", {});
    return (await api("POST", "/api/tunnels", {})).status;
  };
  expect(await createTwo(await addUser(edge, "member"))).toBe(403);
  expect(await createTwo(await addUser(edge, "boss", { admin: true }))).toBe(201);
  await set({ limits: null });
});
