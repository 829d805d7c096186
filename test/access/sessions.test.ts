import { scryptSync } from "node:crypto";
import * as oauth from "oauth4webapi";
import { TOTP } from "otpauth";
import { describe, expect, test } from "vitest";
import { CookieJar, signedIn } from "../harness/cookie-jar.ts";
import { ADMIN_TOKEN } from "../harness/edge.ts";
import { edgeForFile } from "../harness/file-edge.ts";
import { runAsAdmin } from "../harness/history.ts";
import { addUser } from "../harness/users.ts";
import { visit } from "../harness/visitor.ts";

const edge = await edgeForFile({ TRUST_CLIENT_ADDRESS: "1" });
const PASSWORD = "a long enough password";
const api = (path) => `${edge.server}/api${path}`;
const me = async (jar) => (await jar.call("GET", api("/me"))).status;
const refresh = async (jar) => (await jar.call("POST", api("/auth/refresh"))).status;

let count = 0;
const from = () => new CookieJar({ "cf-connecting-ip": `192.0.2.${++count}` });
const newUser = (fields?) => addUser(edge, `user${++count}`, fields);

describe("a session", () => {
  const age = ({ id }, column, minutes) =>
    edge.sql(
      `UPDATE sessions SET ${column} = ${column} - ? WHERE user_id = ?`,
      minutes * 60_000,
      id,
    );

  test("works in the API as a token does, but only from the edge's own pages", async () => {
    const jar = await signedIn(edge.server, (await newUser()).token);
    expect((await jar.call("POST", api("/tunnels"), {})).status).toBe(201);
    const foreign = [
      { origin: `http://app.localhost:${edge.port}` },
      { origin: "null" },
      { "sec-fetch-site": "same-site" },
    ];
    for (const headers of foreign)
      expect((await jar.send(api("/me"), { headers })).status).toBe(403);
    expect((await jar.send(api("/tunnels"), { method: "POST" })).status).toBe(403);
  });

  test("refreshes, and ends when an old refresh token is used again", async () => {
    const user = await newUser();
    const jar = await signedIn(edge.server, user.token);
    const stolen = { headers: { cookie: jar.cookieFor(edge.server), origin: edge.server } };
    await age(user, "refreshed_at", 16);
    expect(await me(jar)).toBe(401);
    expect(await refresh(jar)).toBe(200);
    expect(await refresh(jar)).toBe(200);
    expect(await me(jar)).toBe(200);
    expect((await visit(api("/me"), stolen)).status).toBe(401);
    expect((await visit(api("/auth/refresh"), { method: "POST", ...stolen })).status).toBe(401);
    expect(await me(jar)).toBe(401);
    expect(await refresh(jar)).toBe(401);
    expect(await edge.sql("SELECT actor FROM audit WHERE action = 'session.reuse'")).toEqual([
      { actor: user.name },
    ]);
  });

  test.each([
    ["last_used_at", 120],
    ["expires_at", 720],
  ])("ends when its %s is %i minutes older", async (column, minutes) => {
    const user = await newUser();
    const jar = await signedIn(edge.server, user.token);
    await age(user, column, minutes - 1);
    expect(await refresh(jar)).toBe(200);
    await age(user, column, minutes);
    expect(await me(jar)).toBe(401);
    expect(await refresh(jar)).toBe(401);
  });

  test("is listed and revoked, by its user and by no stranger", async () => {
    const [user, stranger] = [await newUser(), await newUser()];
    const jar = await signedIn(edge.server, user.token);
    const [{ id }] = JSON.parse(
      (await runAsAdmin(edge, ["session", "list", "--json"], user)).stdout,
    );
    expect((await stranger.api("DELETE", `/api/sessions/${id}`)).status).toBe(404);
    expect(await me(jar)).toBe(200);
    await runAsAdmin(edge, ["session", "revoke", id], user);
    expect(await me(jar)).toBe(401);
  });

  test("from a link works once, is no stronger than its token, and replaces nobody else's", async () => {
    const user = await newUser();
    const { token } = (await user.api("POST", "/api/tokens", { label: "weak", scopes: ["read"] }))
      .json;
    const link = async () => ({
      secret: new URL(
        (await runAsAdmin(edge, ["open", "--no-browser"], { env: { TUNNEL_TOKEN: token } })).stdout,
      ).hash.slice(1),
    });
    const [body, jar] = [await link(), from()];
    const use = async (by, secret) => (await by.call("POST", api("/auth/secret"), secret)).status;
    expect(await use(jar, body)).toBe(200);
    expect(await use(from(), body)).toBe(401);
    expect(await use(await signedIn(edge.server, ADMIN_TOKEN), await link())).toBe(409);
    const calls = [
      ["GET", "/tunnels"],
      ["POST", "/tunnels", {}],
      ["PUT", "/account/password", { password: PASSWORD }],
      ["POST", "/auth/links"],
    ];
    expect(
      await Promise.all(
        calls.map(async ([method, path, sent]) => (await jar.call(method, api(path), sent)).status),
      ),
    ).toEqual([200, 403, 403, 403]);
  });
});

test("a visitor can manage nothing", async () => {
  const user = await newUser({ visitor: true });
  const calls = [
    ["GET", "/api/me"],
    ["GET", "/api/tunnels"],
    ["POST", "/api/tunnels/claim", {}],
    ["POST", "/api/teams", { slug: "mine" }],
    ["POST", "/api/tokens", { label: "a" }],
  ];
  expect(await Promise.all(calls.map(async (call) => (await user.api(...call)).status))).toEqual([
    200, 403, 403, 403, 403,
  ]);
});

describe("a password", () => {
  const first = (jar, name, password = PASSWORD) =>
    jar.call("POST", api("/auth/password"), { name, password });
  const second = (jar, code) => jar.call("POST", api("/auth/code"), { code });

  async function enrolled() {
    const [user, jar] = [await newUser(), from()];
    await user.api("PUT", "/api/account/password", { password: PASSWORD });
    const totp = new TOTP({ secret: (await first(jar, user.name)).json.secret });
    expect(await me(jar)).toBe(401);
    const code = totp.generate();
    return {
      ...user,
      jar,
      totp,
      code,
      recoveryCodes: (await second(jar, code)).json.recoveryCodes,
    };
  }

  const weakenHash = (id) =>
    edge.sql(
      "UPDATE passwords SET hash = ? WHERE user_id = ?",
      `scrypt$1024$8$1$00$${scryptSync(PASSWORD, Buffer.from([0]), 32, { N: 1024 }).toString("hex")}`,
      id,
    );

  test(
    "needs a code too, and no code or recovery code is accepted twice",
    { tags: ["long"] },
    async () => {
      const { name, totp, code, recoveryCodes } = await enrolled();
      const attempt = async (typed) => {
        const jar = from();
        expect((await first(jar, name)).json).toEqual({ step: "code" });
        await second(jar, typed);
        return me(jar);
      };
      const next = totp.generate({ timestamp: Date.now() + 30_000 });
      expect(await attempt(code)).toBe(401);
      for (const typed of [next, recoveryCodes[3].toUpperCase()]) {
        expect(
          (await Promise.all([attempt(typed), attempt(typed)])).toSorted((a, b) => a - b),
        ).toEqual([200, 401]);
      }
      expect((await second(from(), recoveryCodes[0])).status).toBe(401);
    },
  );

  test("is stored as scrypt at the runtime's limit, and a weaker hash is upgraded", async () => {
    const { id, name } = await enrolled();
    const stored = async () =>
      String((await edge.sql("SELECT hash FROM passwords WHERE user_id = ?", id))[0]?.hash);
    await weakenHash(id);
    expect((await first(from(), name)).status).toBe(200);
    const [, N, r, p, salt, key] = (await stored()).split("$");
    expect(N * r * p).toBe(2 ** 20);
    expect(
      scryptSync(PASSWORD, Buffer.from(salt, "hex"), 32, {
        N: +N,
        r: +r,
        p: +p,
        maxmem: 2 ** 27,
      }).toString("hex"),
    ).toBe(key);
  });

  test("is throttled by address and by account, and strangers cannot lock its owner out", async () => {
    const { id, name, jar: owners, totp } = await enrolled();
    const guesses = async (jar) => {
      // A guess costs as much as the stored hash, and only their number matters here.
      await weakenHash(id);
      const answers = await Promise.all(
        Array.from({ length: 10 }, () => first(jar, name, "wrong")),
      );
      return answers.filter(({ status }) => status === 401).length;
    };
    expect(await guesses(from())).toBe(8);
    expect((await first(from(), name)).status).toBe(200);
    for (const allowed of [8, 8, 0]) expect(await guesses(from())).toBe(allowed);

    await edge.evict("keeper", "hibernate", "Keeper");
    expect((await first(from(), name)).status).toBe(429);
    expect((await first(owners, name)).status).toBe(200);
    for (let guess = 0; guess < 10; guess++) await second(owners, "nonsense");
    expect((await second(owners, totp.generate({ timestamp: Date.now() + 30_000 }))).status).toBe(
      429,
    );
  });
});

test.each([
  ["approve", "a token, once"],
  ["deny", "access_denied"],
])("the device flow works with a standard client: %s gives %s", async (decision) => {
  const user = await newUser();
  const base = `http://127.0.0.1:${edge.port}`;
  const server = {
    issuer: base,
    device_authorization_endpoint: `${base}/oauth/device_authorization`,
    token_endpoint: `${base}/oauth/token`,
  };
  const [client, options] = [{ client_id: "any" }, { [oauth.allowInsecureRequests]: true }];
  const start = await oauth.processDeviceAuthorizationResponse(
    server,
    client,
    await oauth.deviceAuthorizationRequest(server, client, oauth.None(), {}, options),
  );
  const poll = async () =>
    oauth
      .processDeviceCodeResponse(
        server,
        client,
        await oauth.deviceCodeGrantRequest(
          server,
          client,
          oauth.None(),
          start.device_code,
          options,
        ),
      )
      .then(
        async ({ access_token: token }) =>
          (await edge.api("GET", "/api/me", undefined, { token })).json.name,
        ({ error }) => error,
      );
  expect(await poll()).toBe("authorization_pending");
  const decide = async () =>
    (await user.api("POST", "/api/devices", { code: start.user_code.toLowerCase(), decision }))
      .status;
  expect(await decide()).toBe(200);
  expect(await decide()).toBe(404);
  expect(await poll()).toEqual(decision === "approve" ? user.name : "access_denied");
  expect(await poll()).toBe("expired_token");
});
