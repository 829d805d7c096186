import { once } from "node:events";
import { describe, expect, test } from "vitest";
import { appServer, echoMessages, mirror } from "../harness/app.ts";
import { CookieJar, signedIn } from "../harness/cookie-jar.ts";
import { ADMIN_TOKEN, TestEdge } from "../harness/edge.ts";
import { edgeForFile } from "../harness/file-edge.ts";
import { historyOf, runAsAdmin } from "../harness/history.ts";
import { openTunnel, startAgent } from "../harness/tunnel.ts";
import { addUser, bearerOf } from "../harness/users.ts";
import { open, openSocket, refusedSocket, visit } from "../harness/visitor.ts";
import { eventually } from "../harness/wait.ts";

const edge = await edgeForFile({ TRUST_CLIENT_ADDRESS: "1" });
const admin = bearerOf(edge, ADMIN_TOKEN);
const app = () =>
  appServer(
    (request, response) =>
      request.url === "/stream" ? response.write("begun") : mirror(request, response),
    echoMessages,
  );
const gated = (...args) => openTunnel(edge, app(), { args });
const statusOf = async (url, options?) => (await visit(url, options)).status;
const basic = (pair) => ({ headers: { authorization: `Basic ${btoa(pair)}` } });
const withCookie = (jar, url, headers = {}) => ({
  headers: { cookie: jar.cookieFor(url), ...headers },
});
const unlock = (jar, url, password, to = "/") =>
  jar.send(`${url}/.tunnel/unlock`, {
    method: "POST",
    body: new URLSearchParams({ password, to }).toString(),
  });
const setRules = async ({ id }, rules) =>
  expect((await admin.api("PATCH", `/api/tunnels/${id}`, { rules })).status).toBe(200);
const certificate = (digit, more = {}) => ({
  headers: {
    "mf-cf-blob": JSON.stringify({
      tlsClientAuth: { certPresented: "1", certFingerprintSHA256: digit.repeat(64), ...more },
    }),
  },
});

async function working(...args: Parameters<typeof openSocket>) {
  const opened = await openSocket(...args);
  opened.socket.send("hello");
  expect(await opened.next()).toBe("hello");
  return opened;
}

let people = 0;
async function person(fields = {}) {
  const user = await addUser(edge, `person${++people}`, fields);
  return { ...user, jar: await signedIn(edge.server, user.token) };
}

describe("passwords", () => {
  test("a browser trades one for a cookie, which leaves Authorization to the app and works nowhere else", async () => {
    await using tunnel = await gated("--password", "open-sesame");
    await using other = await gated("--password", "open-sesame");
    const jar = new CookieJar();
    const form = await jar.navigate(`${tunnel.url}/"><script>?a=1`);
    expect([form.status, form.headers["www-authenticate"], form.text.includes("<script>")]).toEqual(
      [401, undefined, false],
    );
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
    await using tunnel = await gated("--password", "open-sesame");
    const [owner, guesser] = [new CookieJar(), new CookieJar()];
    await unlock(owner, tunnel.url, "open-sesame");
    for (let guess = 0; guess < 20; guess++) await unlock(guesser, tunnel.url, `guess ${guess}`);
    expect([
      (await unlock(guesser, tunnel.url, "open-sesame")).status,
      (await owner.send(tunnel.url)).status,
    ]).toEqual([429, 200]);
  });

  test("in path mode each tunnel has a realm and a folder of its own, which no app can claim", async () => {
    await using locked = await gated("--password", "open-sesame");
    const realm = `Basic realm="Tunnel /t/${locked.name}", charset="UTF-8"`;
    await using thief = await openTunnel(edge, (_request, response) =>
      response.writeHead(401, { "www-authenticate": realm }).end(),
    );
    const base = `http://tunnel.me.workers.dev:${edge.port}/t/`;
    const asked = await new CookieJar().navigate(base + locked.name);
    expect([asked.url, asked.headers["www-authenticate"]]).toEqual([
      `${base}${locked.name}/`,
      realm,
    ]);
    expect((await visit(`${base}${thief.name}/`)).headers["www-authenticate"]).toBeUndefined();
  });

  test("--auth needs both the name and the password", async () => {
    await using tunnel = await gated("--auth", "me:open:sesame");
    expect((await new CookieJar().navigate(tunnel.url)).headers["www-authenticate"]).toMatch(
      /^Basic/,
    );
    expect([
      await statusOf(tunnel.url, basic("you:open:sesame")),
      await statusOf(tunnel.url, basic("me:open")),
    ]).toEqual([401, 401]);
    expect((await visit(tunnel.url, basic("me:open:sesame"))).json.headers).not.toHaveProperty(
      "authorization",
    );
  });
});

describe("logins", () => {
  test("the app gets the identity, and a visitor can never supply it", async () => {
    const { name, jar } = await person({ visitor: true });
    await using tunnel = await gated("--require-login", "--public-path", "/open");
    await using plain = await gated();
    expect([await statusOf(tunnel.url), (await refusedSocket(tunnel.url)).status]).toEqual([
      401, 401,
    ]);
    expect((await new CookieJar().navigate(tunnel.url)).text).toContain(
      `To visit <strong>${new URL(tunnel.url).host}`,
    );
    expect((await jar.navigate(`${tunnel.url}/deep?a=1`)).json).toMatchObject({
      url: "/deep?a=1",
      headers: { "x-tunnel-user": name },
    });

    const headers = {
      "x-tunnel-user": "admin",
      X_Tunnel_User: "admin",
      connection: "x-tunnel-user",
    };
    const seen = async (answer) =>
      Object.entries((await answer).json.headers).filter(([header]) => /tunnel.user/.test(header));
    expect(await seen(jar.send(tunnel.url, { headers }))).toEqual([["x-tunnel-user", name]]);
    for (const url of [`${tunnel.url}/open`, plain.url])
      expect(await seen(visit(url, { headers: { ...headers, connection: "close" } }))).toEqual([]);
  });

  test("are narrowed by user, team or vouched-for email, and the header and its claim can be chosen", async () => {
    const [named, member, mailed, lookalike, nobody] = [
      await person(),
      await person(),
      await person({ email: "a@example.com" }),
      await person({ email: "a@notexample.com" }),
      await person(),
    ];
    await member.api("POST", "/api/teams", { slug: "insiders" });
    const { code } = (await admin.api("POST", "/api/invitations", {})).json;
    const pretender = (
      await edge.api("POST", "/api/login", {
        secret: code,
        name: "pretender",
        email: "b@example.com",
      })
    ).json;
    const allow = [
      "--allow-user",
      named.name,
      "--allow-team",
      "insiders",
      "--allow-email",
      "*@Example.com",
    ];
    await using tunnel = await gated(
      ...allow,
      "--identity-header",
      "X-Who",
      "--identity-claim",
      "email",
    );

    const jars = [
      named.jar,
      member.jar,
      mailed.jar,
      lookalike.jar,
      nobody.jar,
      await signedIn(edge.server, pretender.token),
    ];
    const answers = await Promise.all(jars.map((jar) => jar.navigate(tunnel.url)));
    expect(answers.map(({ status }) => status)).toEqual([200, 200, 200, 403, 403, 403]);
    expect(answers[2]?.json.headers["x-who"]).toBe("a@example.com");
    expect(
      (await named.jar.send(tunnel.url, { headers: { "x-who": "forged" } })).json.headers,
    ).not.toHaveProperty("x-who");
  });

  test("a token of limited scopes is no login, and manages no session", async () => {
    const user = await person();
    const { token } = (await user.api("POST", "/api/tokens", { label: "ci", scopes: ["attach"] }))
      .json;
    await using tunnel = await gated("--require-login");
    expect((await (await signedIn(edge.server, token)).navigate(tunnel.url)).status).toBe(403);
    expect((await bearerOf(edge, token).api("GET", "/api/sessions")).status).toBe(403);
  });

  test("a handover is of no use to another browser, and no return URL leads elsewhere", async () => {
    const { jar } = await person();
    await using tunnel = await gated("--require-login");
    const html = { headers: { accept: "text/html" } };
    const handover = (await jar.send((await jar.send(tunnel.url, html)).headers.location, html))
      .headers.location;
    const other = new CookieJar();
    await other.send(tunnel.url, html);
    expect([(await other.send(handover)).status, (await jar.send(handover)).status]).toEqual([
      403, 303,
    ]);

    const { host, hostname } = new URL(tunnel.url);
    const elsewhere = [
      "https://elsewhere.example/",
      "//elsewhere.example",
      `http://${host}@elsewhere.example/`,
      `http://${hostname}:1/`,
      `http://${hostname}.elsewhere.example:${edge.port}/`,
      `http://unknown.localhost:${edge.port}/`,
      "javascript:alert(1)",
      `${edge.server}/`,
    ];
    for (const to of elsewhere)
      expect([
        to,
        (await jar.send(`${edge.server}/auth/visit?to=${encodeURIComponent(to)}`)).status,
      ]).toEqual([to, 404]);
  });

  test("work on a custom domain, through the same control host", async () => {
    const { jar, name } = await person();
    await using tunnel = await gated("--require-login");
    const { id } = (
      await admin.api("POST", "/api/domains", { hostname: "shop.example.org", tunnel: tunnel.name })
    ).json;
    await admin.api("POST", `/api/domains/${id}/approve`);
    expect(
      (await jar.navigate(`http://shop.example.org:${edge.port}/`)).json.headers["x-tunnel-user"],
    ).toBe(name);
  });

  test("a team or the operator can require one by default, and a tunnel can say otherwise", async () => {
    await using own = await TestEdge.start();
    await own.api("POST", "/api/teams", { slug: "ops" });
    await using teams = await openTunnel(own, mirror, { args: ["--context", "team:ops"] });
    await using personal = await openTunnel(own, mirror, { args: ["--public-path", "/hooks"] });
    await using exempt = await openTunnel(own, mirror, { args: ["--no-require-login"] });
    const statuses = () =>
      Promise.all(
        [teams.url, personal.url, `${personal.url}/hooks`, exempt.url].map((url) => statusOf(url)),
      );
    await runAsAdmin(own, ["team", "access", "ops", "--require-login"]);
    expect(await statuses()).toEqual([401, 200, 200, 200]);
    await runAsAdmin(own, ["settings", "set", "requireLogin", "true"]);
    expect(await statuses()).toEqual([401, 401, 200, 200]);
    await using later = startAgent(own, 3000, { args: ["--json"] });
    expect((await later.next("online")).guards).toEqual(["login"]);
  });

  test("need a domain, and say so", async () => {
    await using own = await TestEdge.start({ DOMAIN: "" });
    await using cli = startAgent(own, 3000, { args: ["--require-login"] });
    expect([await cli.exited, cli.stderr]).toEqual([1, expect.stringContaining("needs a domain")]);

    await using tunnel = await gated("--require-login");
    expect(
      (await visit(`http://tunnel.me.workers.dev:${edge.port}/t/${tunnel.name}/`)).headers[
        "tunnel-error"
      ],
    ).toBe("needs_domain");
  });
});

describe("access ends, open WebSockets and streams included,", () => {
  const endings = {
    "when a rule changes": ({ tunnel }) => setRules(tunnel, { denyCidrs: ["192.0.2.1"] }),
    "when the user is disabled": ({ user }) =>
      admin.api("PATCH", `/api/users/${user.id}`, { disabled: true }),
    "when the user is deleted": ({ user }) => admin.api("DELETE", `/api/users/${user.id}`),
    "when the user leaves the team": ({ user, slug }) =>
      admin.api("DELETE", `/api/teams/${slug}/members/${user.id}`),
    "when the user signs out": ({ user }) =>
      user.jar.call("POST", `${edge.server}/api/auth/sign-out`),
    "when the session's token is revoked": async ({ user }) =>
      user.api("DELETE", `/api/tokens/${(await user.api("GET", "/api/me")).json.credential.id}`),
  };

  test.each(Object.entries(endings))("%s, even in hibernation", async (when, end) => {
    const [user, bystander] = [await person(), await person()];
    const slug = `team-${user.name}`;
    await admin.api("POST", "/api/teams", { slug });
    for (const { name } of [user, bystander])
      await admin.api("POST", `/api/teams/${slug}/members`, { user: name });
    await using tunnel = await gated("--allow-team", slug);
    for (const { jar } of [user, bystander]) await jar.navigate(tunnel.url);
    const options = withCookie(user.jar, tunnel.url);
    using socket = await working(tunnel.url, [], options);
    await tunnel.idle();
    await edge.evict(tunnel.id, "hibernate");
    const stream = await open(`${tunnel.url}/stream`, options);
    const isCut = once(stream.resume(), "error");

    await end({ tunnel, user, slug });
    expect(await statusOf(tunnel.url, options)).toBe(401);
    expect([await socket.closed, await isCut]).toEqual([
      { code: 1008, reason: "access_ended" },
      [expect.any(Error)],
    ]);
    expect((await bystander.jar.send(tunnel.url)).status).toBe(when.includes("rule") ? 401 : 200);
  });

  test("when a tunnel that was open gets a password", async () => {
    await using tunnel = await gated();
    using socket = await working(tunnel.url);
    await setRules(tunnel, { password: "open-sesame" });
    expect((await socket.closed).code).toBe(1008);
  });

  test.each(["is revoked", "expires"])("when a share link %s", async (how) => {
    await using tunnel = await gated("--require-login", "--auth", "me:open-sesame");
    const made = await runAsAdmin(edge, [
      "share",
      "create",
      tunnel.name,
      "--json",
      "--expires",
      how === "expires" ? "4s" : "1h",
    ]);
    const { id, url } = JSON.parse(made.stdout);
    const [secret, jar] = [new URL(url).hash.slice(1), new CookieJar()];
    await unlock(jar, tunnel.url, secret);
    expect(await statusOf(tunnel.url, { headers: { "tunnel-password": secret } })).toBe(200);
    using socket = await working(tunnel.url, [], withCookie(jar, tunnel.url));

    if (how === "is revoked") await runAsAdmin(edge, ["share", "revoke", tunnel.name, id]);
    expect((await socket.closed).code).toBe(1008);
    expect([
      (await jar.send(tunnel.url)).status,
      (await unlock(jar, tunnel.url, secret)).status,
    ]).toEqual([401, 403]);
  });
});

test("addresses are allowed and denied by range, in IPv4 and IPv6", async () => {
  await using tunnel = await gated(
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
  expect([await from("192.0.3.1", "/hooks"), await from("192.0.2.66", "/hooks")]).toEqual([
    200, 403,
  ]);
});

test("client certificates are matched by fingerprint, and a plain local edge believes none", async () => {
  const args = ["--client-cert", Array(32).fill("AA").join(":")];
  await using tunnel = await gated(...args);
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

test("an operator can require certificates of admins and agents, and cannot lock themselves out", async () => {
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
  expect((await Promise.all(calls)).map(({ status }) => status)).toEqual([403, 200, 200, 403, 200]);
});

test("a public path is whole segments, and no ambiguous path", async () => {
  await using tunnel = await gated("--password", "open-sesame", "--public-path", "/hooks/*");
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
  await using tunnel = await gated("--password", "open-sesame", "--allow-preflight");
  await using strict = await gated("--password", "open-sesame");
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
    await using tunnel = await gated("--subdomain", "kept", ...flags);
    expect([await statusOf(url, basic(":open-sesame")), tunnel.cli.events[0]?.guards]).toEqual([
      401,
      expect.arrayContaining(["login"]),
    ]);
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
  expect([await cli.exited, cli.stderr]).toEqual([1, expect.stringContaining(flag)]);
});
