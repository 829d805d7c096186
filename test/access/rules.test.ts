import { describe, expect, test } from "vitest";
import { mirror } from "../harness/app.ts";
import { CookieJar, signedIn } from "../harness/cookie-jar.ts";
import { ADMIN_TOKEN, TestEdge } from "../harness/edge.ts";
import { historyOf, runAsAdmin } from "../harness/history.ts";
import { openTunnel, startAgent } from "../harness/tunnel.ts";
import { addUser } from "../harness/users.ts";
import { refusedSocket, visit } from "../harness/visitor.ts";
import { eventually } from "../harness/wait.ts";
import { accessHarness } from "./harness.ts";

const { edge, tunnelWith, statusOf, basic, withCookie, unlock, certificate } =
  await accessHarness();

describe("passwords", () => {
  test("a browser trades one for a cookie, which leaves Authorization to the app and works nowhere else", async () => {
    await using tunnel = await tunnelWith("--password", "open-sesame");
    await using other = await tunnelWith("--password", "open-sesame");
    const jar = new CookieJar();
    const form = await jar.navigate(`${tunnel.url}/"><script>?a=1`);
    expect(form.status).toBe(401);
    expect(form.headers["www-authenticate"]).toBeUndefined();
    expect(form.text.includes("<script>")).toBe(false);
    expect((await unlock(jar, tunnel.url, "wrong")).text).toContain("not the password");
    for (const to of [
      "//elsewhere.example",
      "/\\elsewhere.example",
      "https://elsewhere.example",
      "@elsewhere.example",
    ]) {
      expect(
        new URL((await unlock(jar, tunnel.url, "open-sesame", to)).headers.location).origin,
      ).toBe(tunnel.url);
    }

    const headers = {
      authorization: "Bearer the-apps",
      cookie: `a=1; ${jar.cookieFor(tunnel.url)}`,
    };
    expect((await visit(`${tunnel.url}/in`, { headers })).json.headers).toMatchObject({
      authorization: "Bearer the-apps",
      cookie: "a=1",
    });
    expect(JSON.stringify(await historyOf(edge, tunnel).find("/in"))).not.toContain("__Host");
    expect(await statusOf(other.url, withCookie(jar, tunnel.url))).toBe(401);
    expect(
      (await refusedSocket(tunnel.url, [], withCookie(jar, tunnel.url, { origin: other.url })))
        .status,
    ).toBe(401);
  });

  test("the form shares the limit on guesses, which locks out no one who has the cookie", async () => {
    await using tunnel = await tunnelWith("--password", "open-sesame");
    const [owner, guesser] = [new CookieJar(), new CookieJar()];
    await unlock(owner, tunnel.url, "open-sesame");
    for (let guess = 0; guess < 20; guess++) await unlock(guesser, tunnel.url, `guess ${guess}`);
    expect((await unlock(guesser, tunnel.url, "open-sesame")).status).toBe(429);
    expect((await owner.send(tunnel.url)).status).toBe(200);
  });

  test("in path mode each tunnel has a realm and a folder of its own, which no app can claim", async () => {
    await using locked = await tunnelWith("--password", "open-sesame");
    const realm = `Basic realm="Tunnel /t/${locked.name}", charset="UTF-8"`;
    await using thief = await openTunnel(edge, (_request, response) =>
      response.writeHead(401, { "www-authenticate": realm }).end(),
    );
    const base = `http://tunnel.me.workers.dev:${edge.port}/t/`;
    const asked = await new CookieJar().navigate(base + locked.name);
    expect(asked.url).toEqual(`${base}${locked.name}/`);
    expect(asked.headers["www-authenticate"]).toEqual(realm);
    expect((await visit(`${base}${thief.name}/`)).headers["www-authenticate"]).toBeUndefined();
  });

  test("--auth needs both the name and the password", async () => {
    await using tunnel = await tunnelWith("--auth", "me:open:sesame");
    expect((await new CookieJar().navigate(tunnel.url)).headers["www-authenticate"]).toMatch(
      /^Basic/,
    );
    expect(await statusOf(tunnel.url, basic("you:open:sesame"))).toBe(401);
    expect(await statusOf(tunnel.url, basic("me:open"))).toBe(401);
    expect((await visit(tunnel.url, basic("me:open:sesame"))).json.headers).not.toHaveProperty(
      "authorization",
    );
  });
});

test("addresses are allowed and denied by range, in IPv4 and IPv6", async () => {
  await using tunnel = await tunnelWith(
    ...["192.0.2.0/24", "2001:db8::/32", "::ffff:198.51.100.0/120"].flatMap((range) => [
      "--allow-cidr",
      range,
    ]),
    "--deny-cidr",
    "192.0.2.66",
    "--public-path",
    "/hooks",
  );
  const from = (address, path = "") =>
    statusOf(tunnel.url + path, {
      headers: { "cf-connecting-ip": address, "x-forwarded-for": "192.0.2.1" },
    });
  const allowed = ["192.0.2.1", "::ffff:192.0.2.1", "2001:db8:1::1", "198.51.100.7"];
  const denied = ["192.0.3.1", "192.0.2.66", "::ffff:192.0.2.66", "2001:db9::1", "nonsense"];
  expect(await Promise.all([...allowed, ...denied].map((address) => from(address)))).toEqual([
    ...allowed.map(() => 200),
    ...denied.map(() => 403),
  ]);
  expect(await from("192.0.3.1", "/hooks")).toBe(200);
  expect(await from("192.0.2.66", "/hooks")).toBe(403);
});

test("client certificates are matched by fingerprint, and a plain local edge believes none", async () => {
  const args = ["--client-cert", Array(32).fill("AA").join(":")];
  await using tunnel = await tunnelWith(...args);
  const offers = [
    certificate("a"),
    certificate("b"),
    certificate("a", { certRevoked: "1" }),
    certificate("a", { certPresented: "0" }),
    {},
  ];
  expect(await Promise.all(offers.map((offer) => statusOf(tunnel.url, offer)))).toEqual([
    200, 403, 403, 403, 403,
  ]);
  await using plain = await TestEdge.start();
  await using local = await openTunnel(plain, mirror, { args });
  expect(await statusOf(local.url, certificate("a"))).toBe(403);
});

test(
  "an operator can require certificates of admins and agents, and cannot lock themselves out",
  { tags: ["long"] },
  async () => {
    await using own = await TestEdge.start({ TRUST_CLIENT_ADDRESS: "1" });
    const member = await addUser(own, "member");
    await using agent = startAgent(own, 3000, { args: ["--json"], env: member.env });
    await agent.next("online");
    const change = { clientCerts: { admins: ["a".repeat(64)], agents: ["b".repeat(64)] } };
    expect((await own.api("PATCH", "/api/settings", change)).status).toBe(400);
    expect((await own.api("PATCH", "/api/settings", change, certificate("a"))).status).toBe(200);
    expect(await agent.exited).toBe(1);

    const asBrowser = { token: null, headers: { origin: own.server } };
    expect(
      (await own.api("POST", "/api/auth/secret", { secret: ADMIN_TOKEN, name: "new" }, asBrowser))
        .status,
    ).toBe(403);
    const claim = (offer) =>
      own.api("POST", "/api/tunnels/claim", {}, { token: member.token, ...offer });
    const calls = [
      own.api("GET", "/api/users"),
      own.api("GET", "/api/users", undefined, certificate("a")),
      member.api("GET", "/api/me"),
      claim({}),
      claim(certificate("b")),
    ];
    expect((await Promise.all(calls)).map(({ status }) => status)).toEqual([
      403, 200, 200, 403, 200,
    ]);
  },
);

test("a public path is whole segments, and no ambiguous path", async () => {
  await using tunnel = await tunnelWith("--password", "open-sesame", "--public-path", "/hooks/*");
  const at = async (path, headers?) => [path, await statusOf(tunnel.url, { path, headers })];
  const exempt = ["/hooks", "/hooks/stripe", "/hooks/a.b?next=/../admin"];
  const guarded = [
    "/hooks/../admin",
    "/hooks/%2e%2e/admin",
    "/hooks/..%2fadmin",
    "/hooks-admin",
    "/hooks/..;/admin",
    "/hooks/%252e%252e/admin",
    "/hooks/..%5cadmin",
    "/hooks\\..\\admin",
    "/Hooks",
    "//hooks",
  ];
  expect(await Promise.all([...exempt, ...guarded].map((path) => at(path)))).toEqual([
    ...exempt.map((path) => [path, 200]),
    ...guarded.map((path) => [path, 401]),
  ]);
  expect(await at("/hooks", { "x-original-url": "/admin" })).toEqual(["/hooks", 401]);
});

test("only a true preflight is let by, and only with --allow-preflight", async () => {
  await using tunnel = await tunnelWith("--password", "open-sesame", "--allow-preflight");
  await using strict = await tunnelWith("--password", "open-sesame");
  const [origin, asks] = [
    { origin: "https://app.example" },
    { "access-control-request-method": "PUT" },
  ];
  const headers = { ...origin, ...asks };
  const tries = [
    { method: "OPTIONS", headers },
    { method: "OPTIONS", headers: origin },
    { method: "OPTIONS", headers: asks },
    { method: "PUT", headers },
  ];
  expect(
    await Promise.all([
      ...tries.map((options) => statusOf(tunnel.url, options)),
      statusOf(strict.url, tries[0]),
    ]),
  ).toEqual([200, 401, 401, 401, 401]);
});

test("no agent, with flags or without, drops or opens the rules set through the API", async () => {
  const { url } = JSON.parse(
    (await runAsAdmin(edge, ["create", "kept", "--require-login", "--json"])).stdout,
  );
  for (const flags of [
    [],
    ["--no-require-login", "--public-path", "/", "--password", "open-sesame"],
  ]) {
    await using tunnel = await tunnelWith("--subdomain", "kept", ...flags);
    expect(await statusOf(url, basic(":open-sesame"))).toBe(401);
    expect(tunnel.cli.events[0]?.guards).toEqual(expect.arrayContaining(["login"]));
  }
});

test("with D1 broken, those who passed stay in and nobody new gets in", async () => {
  await using own = await TestEdge.start();
  await using tunnel = await openTunnel(own, mirror, { args: ["--require-login"] });
  const [inside, outside] = [
    await signedIn(own.server, ADMIN_TOKEN),
    await signedIn(own.server, ADMIN_TOKEN),
  ];
  await inside.navigate(tunnel.url);
  await own.sql("ALTER TABLE sessions RENAME TO broken");
  await eventually(async () =>
    expect([
      (await inside.send(tunnel.url)).status,
      (await outside.navigate(tunnel.url)).status,
    ]).toEqual([200, 500]),
  );
  await own.sql("ALTER TABLE broken RENAME TO sessions");
});

test.each([
  ["--allow-cidr", "10.0.0.0/33"],
  ["--allow-email", "*example.com"],
  ["--allow-claim", "groups"],
  ["--identity-header", "Host"],
  ["--auth", ""],
])("%s %j is refused before any tunnel opens", async (flag, value) => {
  await using cli = startAgent(edge, 3000, { args: [flag, value] });
  expect(await cli.exited).toBe(1);
  expect(cli.stderr).toEqual(expect.stringContaining(flag));
});
