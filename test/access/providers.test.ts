import { describe, expect, test } from "vitest";
import { mirror } from "../harness/app.ts";
import { hasBrowser, pagesForFile } from "../harness/browser.ts";
import { CookieJar, signedIn } from "../harness/cookie-jar.ts";
import { TestEdge } from "../harness/edge.ts";
import { openTunnel } from "../harness/tunnel.ts";
import { addUser } from "../harness/users.ts";
import { CLIENT, startForge, startOidc } from "./identity-providers.ts";

const newPage = pagesForFile();
const whoIs = (page) => page.evaluate("fetch('/api/me').then((response) => response.json())");

async function configure(edge: TestEdge, signIn: object) {
  const answer = await edge.api("PATCH", "/api/settings", { signIn });
  expect(answer.status).toBe(200);
  expect(answer.text.includes(CLIENT.clientSecret)).toBe(false);
}

describe.runIf(hasBrowser())("in a browser", () => {
  describe.each([
    ["github", "GitHub", "bad_verification_code"],
    ["gitlab", "GitLab", "invalid_grant"],
  ] as const)("%s", (kind, label, badCode) => {
    test(
      "grants only what a rule or an invitation says, and links by verified email alone",
      { tags: ["long"] },
      async () => {
        await using edge = await TestEdge.start();
        await using forge = await startForge(kind);
        const rules = {
          admins: { users: ["Boss"] },
          members: { users: ["claimer"], emails: ["*@example.com"] },
        };
        await configure(edge, {
          providers: { [kind]: { kind, url: forge.url, ...CLIENT, ...rules } },
        });
        const holder = await addUser(edge, "holder", { email: "held@example.com" });
        await using page = await newPage();
        const signIn = async (id, name, email, isVerified, path = "/") => {
          forge.state.account = { id, name, email, isVerified };
          await page.context().clearCookies();
          await page.goto(edge.server + path);
          await page.getByRole("button", { name: label }).click();
          await page.getByRole("heading", { name: /Sessions|Get started|did not work/ }).waitFor();
          return { ...(await whoIs(page)), text: await page.innerText("main") };
        };

        expect((await signIn(1, "stranger", "s@example.com", false)).text).toContain(
          "has no access",
        );
        expect(await signIn(2, "BOSS", "b@elsewhere.example", true)).toMatchObject({
          name: "boss",
          admin: true,
        });
        expect(await signIn(3, "claimer", "held@example.com", false)).toMatchObject({
          name: "claimer",
          email: null,
        });
        expect((await signIn(4, "other", "held@example.com", true)).id).toBe(holder.id);
        expect((await signIn(5, "holder", "h@example.com", true)).name).toMatch(/^holder-/);

        const { code } = (await edge.api("POST", "/api/invitations", { visitor: true })).json;
        expect(
          await signIn(1, "stranger", "s@example.com", false, `/invitation#${code}`),
        ).toMatchObject({ name: "stranger", visitor: true });
        expect(
          (await signIn(6, "second", "t@example.com", false, `/invitation#${code}`)).text,
        ).toContain("unknown, used or expired");

        await configure(edge, {
          providers: { [kind]: { admins: null, members: { users: ["boss"] } } },
        });
        expect(await signIn(2, "BOSS", "b@elsewhere.example", true)).toMatchObject({
          name: "boss",
          admin: false,
        });
        expect((await signIn(3, "claimer", "held@example.com", false)).text).toContain(
          "has no access",
        );

        for (const [fault, reason] of [
          ["denied", "access_denied"],
          ["bad code", badCode],
          ["bad state", "state"],
        ] as const) {
          forge.state.fault = fault;
          expect(await signIn(2, "BOSS", "", true)).toMatchObject({
            text: expect.stringContaining(reason),
            error: { code: "unauthorized" },
          });
        }
        expect(JSON.stringify(await edge.sql("SELECT detail FROM audit"))).not.toContain(
          CLIENT.clientSecret,
        );
      },
    );
  });

  for (const how of ["discovery", "explicit URLs"])
    test(`OIDC by ${how} gives roles and tunnels by claim`, { tags: ["long"] }, async () => {
      await using edge = await TestEdge.start();
      await using oidc = await startOidc(`${edge.server}/auth/callback`, {
        1: {
          nickname: "lead",
          upn: "lead@corp.example",
          groups: ["staff", "admins"],
          department: "sales",
        },
        2: {
          nickname: "guest",
          upn: "guest@corp.example",
          groups: ["staff"],
          department: "research",
        },
      });
      const endpoints =
        how === "discovery"
          ? undefined
          : {
              authorization: `${oidc.url}/auth`,
              token: `${oidc.url}/token`,
              userinfo: `${oidc.url}/me`,
            };
      const rules = {
        admins: { claims: ["groups=admins"] },
        visitors: { emails: ["*@corp.example"] },
      };
      const claims = { nameClaim: "nickname", emailClaim: "upn", trustEmail: true };
      await configure(edge, {
        oidcOnly: true,
        providers: {
          corp: {
            kind: "oidc",
            label: "Corp",
            url: oidc.url,
            endpoints,
            ...CLIENT,
            ...claims,
            ...rules,
          },
        },
      });
      await using tunnel = await openTunnel(edge, mirror, {
        args: [
          "--allow-claim",
          "department=research",
          "--allow-claim",
          "groups=auditors",
          "--identity-claim",
          "upn",
        ],
      });

      const visitAs = async (login, expected) => {
        await using page = await newPage();
        await page.goto(`${tunnel.url}/deep?a=1`);
        await page.fill("[name=login]", login);
        await page.fill("[name=password]", "any");
        await page.getByRole("button", { name: "Sign-in" }).click();
        await page.getByRole("button", { name: "Continue" }).click();
        await page.getByText(expected).waitFor();
        await page.goto(`${edge.server}/account`);
        return await whoIs(page);
      };
      expect(await visitAs("1", "may not visit")).toMatchObject({
        name: "lead",
        admin: true,
        email: "lead@corp.example",
      });
      expect(await visitAs("2", /deep\?a=1.*"x-tunnel-user":"guest@corp.example"/)).toMatchObject({
        name: "guest",
        visitor: true,
      });
    });
});

test("a callback counts only in the browser that began it, and returns to the edge's own pages only", async () => {
  await using edge = await TestEdge.start();
  await using forge = await startForge("github");
  forge.state.account = { id: 1, name: "someone", email: "a@example.com", isVerified: true };
  await configure(edge, { providers: { github: { kind: "github", url: forge.url, ...CLIENT } } });
  const user = await addUser(edge, "owner");
  const callbackFor = async (jar, body) =>
    (
      await jar.send(
        (
          await jar.call("POST", `${edge.server}/api/auth/provider`, {
            provider: "github",
            ...body,
          })
        ).json.next,
      )
    ).headers.location;

  const owner = await signedIn(edge.server, user.token);
  const callback = await callbackFor(owner, { connect: "true" });
  expect((await new CookieJar().send(callback)).status).toBe(401);
  expect((await owner.send(callback)).status).toBe(303);
  expect((await owner.send(callback)).status).toBe(401);

  for (const returnTo of [
    "https://elsewhere.example",
    "//elsewhere.example",
    "/\\elsewhere.example",
    "/t/tunnel/",
    "/account/../t/x",
    "/account?\r\nx: y",
  ]) {
    const jar = new CookieJar();
    expect((await jar.send(await callbackFor(jar, { returnTo }))).headers.location).toBe(
      "/account",
    );
    expect((await jar.call("GET", `${edge.server}/api/me`)).json.name).toBe("owner");
  }
});

test("a role from a rule stays the rule's, and an address that changes hands inherits nothing", async () => {
  await using edge = await TestEdge.start();
  await using github = await startForge("github");
  await using gitlab = await startForge("gitlab");
  const everyone = { ...CLIENT, visitors: { emails: ["*@example.com"] } };
  await configure(edge, {
    providers: {
      github: { kind: "github", url: github.url, admins: { users: ["lead"] }, ...everyone },
      gitlab: { kind: "gitlab", url: gitlab.url, ...everyone },
    },
  });
  const signIn = async (provider, id, name, email = "lead@example.com") => {
    const jar = new CookieJar();
    ({ github, gitlab })[provider].state.account = { id, name, email, isVerified: true };
    await jar.navigate(
      (await jar.call("POST", `${edge.server}/api/auth/provider`, { provider })).json.next,
    );
    return (await jar.call("GET", `${edge.server}/api/me`)).json;
  };

  const { id } = await signIn("github", 1, "lead");
  expect(await signIn("gitlab", 1, "lead")).toMatchObject({ id, admin: true });
  expect(await signIn("github", 1, "renamed")).toMatchObject({ id, visitor: true });
  expect(await signIn("gitlab", 1, "lead")).toMatchObject({ id, visitor: true });
  expect((await signIn("github", 2, "successor")).name).toBe("successor");

  await signIn("github", 3, "lead", "other@example.com");
  expect((await signIn("github", 3, "gone", "gone@elsewhere.example")).error.code).toBe(
    "unauthorized",
  );
  expect(await edge.sql("SELECT name FROM users WHERE role = 'admin'")).toEqual([
    { name: "admin" },
  ]);
});

test("with OIDC only, every other way in is shut, and its sessions end", async () => {
  await using edge = await TestEdge.start();
  const jar = await signedIn(edge.server, (await addUser(edge, "early")).token);
  const { code } = (await edge.api("POST", "/api/invitations", {})).json;
  expect((await edge.api("PATCH", "/api/settings", { signIn: { oidcOnly: true } })).status).toBe(
    400,
  );
  await configure(edge, {
    oidcOnly: true,
    providers: {
      corp: { kind: "oidc", url: "http://127.0.0.1:1", ...CLIENT },
      github: { kind: "github", url: "http://127.0.0.1:1", ...CLIENT },
    },
  });
  const calls = {
    "/auth/password": { name: "early", password: "x" },
    "/auth/passkey": { id: "", clientDataJSON: "", authenticatorData: "", signature: "" },
    "/auth/secret": { secret: code, name: "late" },
    "/login": { secret: code, name: "late" },
    "/auth/provider": { provider: "github" },
    "/auth/refresh": {},
  };
  const answers = await Promise.all(
    Object.entries(calls).map(([path, body]) =>
      jar.call("POST", `${edge.server}/api${path}`, body),
    ),
  );
  expect(answers.map(({ status }) => status)).toEqual([403, 403, 403, 403, 404, 401]);
});
