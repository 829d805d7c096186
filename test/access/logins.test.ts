import { describe, expect, test } from "vitest";
import { mirror } from "../harness/app.ts";
import { CookieJar, signedIn } from "../harness/cookie-jar.ts";
import { TestEdge } from "../harness/edge.ts";
import { runAsAdmin } from "../harness/history.ts";
import { openTunnel, startAgent } from "../harness/tunnel.ts";
import { bearerOf } from "../harness/users.ts";
import { refusedSocket, visit } from "../harness/visitor.ts";
import { accessHarness } from "./harness.ts";

const { edge, admin, tunnelWith, statusOf, person } = await accessHarness();

describe("logins", () => {
  test("the app gets the identity, and a visitor can never supply it", async () => {
    const { name, jar } = await person({ visitor: true });
    await using tunnel = await tunnelWith("--require-login", "--public-path", "/open");
    await using plain = await tunnelWith();
    expect(await statusOf(tunnel.url)).toBe(401);
    expect((await refusedSocket(tunnel.url)).status).toBe(401);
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
    await using tunnel = await tunnelWith(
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
    await using tunnel = await tunnelWith("--require-login");
    expect((await (await signedIn(edge.server, token)).navigate(tunnel.url)).status).toBe(403);
    expect((await bearerOf(edge, token).api("GET", "/api/sessions")).status).toBe(403);
  });

  test("a handover is of no use to another browser, and no return URL leads elsewhere", async () => {
    const { jar } = await person();
    await using tunnel = await tunnelWith("--require-login");
    const html = { headers: { accept: "text/html" } };
    const handover = (await jar.send((await jar.send(tunnel.url, html)).headers.location, html))
      .headers.location;
    const other = new CookieJar();
    await other.send(tunnel.url, html);
    expect((await other.send(handover)).status).toBe(403);
    expect((await jar.send(handover)).status).toBe(303);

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
    for (const to of elsewhere) {
      expect(to).toEqual(to);
      expect(
        (await jar.send(`${edge.server}/auth/visit?to=${encodeURIComponent(to)}`)).status,
      ).toBe(404);
    }
  });

  test("work on a custom domain, through the same control host", async () => {
    const { jar, name } = await person();
    await using tunnel = await tunnelWith("--require-login");
    const { id } = (
      await admin.api("POST", "/api/domains", { hostname: "shop.example.org", tunnel: tunnel.name })
    ).json;
    await admin.api("POST", `/api/domains/${id}/approve`);
    expect(
      (await jar.navigate(`http://shop.example.org:${edge.port}/`)).json.headers["x-tunnel-user"],
    ).toBe(name);
  });

  test(
    "a team or the operator can require one by default, and a tunnel can say otherwise",
    { tags: ["long"] },
    async () => {
      await using own = await TestEdge.start();
      await own.api("POST", "/api/teams", { slug: "ops" });
      await using teams = await openTunnel(own, mirror, { args: ["--context", "team:ops"] });
      await using personal = await openTunnel(own, mirror, { args: ["--public-path", "/hooks"] });
      await using exempt = await openTunnel(own, mirror, { args: ["--no-require-login"] });
      const statuses = () =>
        Promise.all(
          [teams.url, personal.url, `${personal.url}/hooks`, exempt.url].map((url) =>
            statusOf(url),
          ),
        );
      await runAsAdmin(own, ["team", "access", "ops", "--require-login"]);
      expect(await statuses()).toEqual([401, 200, 200, 200]);
      await runAsAdmin(own, ["settings", "set", "requireLogin", "true"]);
      expect(await statuses()).toEqual([401, 401, 200, 200]);
      await using later = startAgent(own, 3000, { args: ["--json"] });
      expect((await later.next("online")).guards).toEqual(["login"]);
    },
  );

  test("need a domain, and say so", async () => {
    await using own = await TestEdge.start({ DOMAIN: "" });
    await using cli = startAgent(own, 3000, { args: ["--require-login"] });
    expect(await cli.exited).toBe(1);
    expect(cli.stderr).toEqual(expect.stringContaining("needs a domain"));

    await using tunnel = await tunnelWith("--require-login");
    expect(
      (await visit(`http://tunnel.me.workers.dev:${edge.port}/t/${tunnel.name}/`)).headers[
        "tunnel-error"
      ],
    ).toBe("needs_domain");
  });
});
