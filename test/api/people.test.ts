import { describe, expect, test } from "vitest";
import { mirror } from "../harness/app.ts";
import { ADMIN_TOKEN } from "../harness/edge.ts";
import { expiringOnFirstUse } from "../harness/expiry.ts";
import { FaultyLink } from "../harness/faulty-link.ts";
import { edgeForFile } from "../harness/file-edge.ts";
import { openTunnel, startAgent, type TestTunnel } from "../harness/tunnel.ts";
import { addUser, bearerOf } from "../harness/users.ts";
import { visit } from "../harness/visitor.ts";

const edge = await edgeForFile();
const admin = bearerOf(edge, ADMIN_TOKEN);
const logIn = (body) => edge.api("POST", "/api/login", body, { token: null });
const statuses = (answers) => answers.map(({ status }) => status).toSorted();

async function hibernate(tunnel: TestTunnel) {
  await tunnel.idle();
  await edge.evict(tunnel.id, "hibernate");
}

/** The URL is dead by the time the call has returned, and the agent exits with the reason. */
async function expectDismissed(tunnel: TestTunnel, code: string, status = 503) {
  expect((await visit(tunnel.url)).status).toBe(status);
  expect(await tunnel.cli.exited).toBe(1);
  expect((await tunnel.cli.next("error")).code).toEqual(code);
}

describe("tokens", () => {
  test("are stored as hashes, listed without their secret, and note their last use", async () => {
    const user = await addUser(edge, "lister");
    const { id, token } = (await user.api("POST", "/api/tokens", { label: "laptop" })).json;
    const listed = async () =>
      (await user.api("GET", "/api/tokens")).json.items.find((item) => item.id === id);
    expect([token, await listed()]).toMatchObject([
      expect.stringMatching(/^tnl_[\da-f]{48}$/),
      { lastUsedAt: null },
    ]);
    await bearerOf(edge, token).api("GET", "/api/me");
    expect(Date.parse((await listed()).lastUsedAt)).toBeGreaterThan(0);
    const stored = JSON.stringify([
      await edge.sql("SELECT * FROM tokens"),
      await edge.sql("SELECT * FROM audit"),
      await listed(),
    ]);
    expect(stored).not.toContain(token.slice(4));
  });

  test("cannot mint a stronger or longer-lived one, by any route", async () => {
    const strong = (await admin.api("POST", "/api/tokens", { label: "strong" })).json;
    const made = (
      await admin.api("POST", "/api/tokens", {
        label: "weak",
        scopes: ["tokens", "admin"],
        expiresIn: 600,
      })
    ).json;
    const weak = bearerOf(edge, made.token);
    const refused = [
      await weak.api("POST", "/api/tokens", { label: "x", scopes: ["attach"] }),
      await weak.api("POST", "/api/tokens", { label: "x", expiresIn: 700 }),
      await weak.api("POST", "/api/enrolments", { scopes: ["write"] }),
      await weak.api("POST", `/api/tokens/${strong.id}/rotate`),
      await (
        await addUser(edge, "plain")
      ).api("POST", "/api/tokens", { label: "x", scopes: ["admin"] }),
    ];
    expect(statuses(refused)).toEqual([403, 403, 403, 403, 403]);

    const offspring = [
      await weak.api("POST", "/api/tokens", { label: "child" }),
      await weak.api("POST", "/api/users", { name: "heir", admin: true }),
      await logIn({ secret: (await weak.api("POST", "/api/enrolments", {})).json.code }),
      await logIn({
        secret: (await weak.api("POST", "/api/invitations", { admin: true })).json.code,
        name: "guest",
      }),
    ];
    for (const { json } of offspring) {
      const { credential } = (await bearerOf(edge, json.token).api("GET", "/api/me")).json;
      expect(credential).toMatchObject({ scopes: ["tokens", "admin"], expiresAt: made.expiresAt });
    }
  });

  test(
    "bound to a tunnel attach to it alone, and keep its URL when rotated",
    { tags: ["long"] },
    async () => {
      const user = await addUser(edge, "binder");
      const [bound, other] = [
        (await user.api("POST", "/api/tunnels", {})).json,
        (await user.api("POST", "/api/tunnels", {})).json,
      ];
      const { id, token } = (
        await user.api("POST", "/api/tokens", { label: "box", tunnel: bound.name })
      ).json;
      await using misdirected = startAgent(edge, 3000, {
        env: { TUNNEL_TOKEN: token },
        args: ["--subdomain", other.name],
      });
      expect(await misdirected.exited).toBe(1);
      expect(misdirected.stderr).toEqual(expect.stringContaining("only attach to its own"));
      expect(
        (await bearerOf(edge, token).api("GET", `/api/tunnels/${other.id}/connect`)).status,
      ).toBe(403);

      await using before = await openTunnel(edge, mirror, { env: { TUNNEL_TOKEN: token } });
      const rotated = (await user.api("POST", `/api/tokens/${id}/rotate`)).json;
      await expectDismissed(before, "revoked");
      await using after = await openTunnel(edge, mirror, { env: { TUNNEL_TOKEN: rotated.token } });
      expect(before.url).toEqual(bound.url);
      expect(after.url).toEqual(bound.url);
      expect((await visit(after.url)).status).toBe(200);
    },
  );
});

describe("a hibernating tunnel's agent is disconnected at once", () => {
  test("when its token is revoked, and the rest of its pool stays", async () => {
    const user = await addUser(edge, "revoker");
    const { id, token } = (await user.api("POST", "/api/tokens", { label: "doomed" })).json;
    const args = ["--subdomain", "revoked", "--pool"];
    await using doomed = await openTunnel(edge, mirror, { args, env: { TUNNEL_TOKEN: token } });
    await using _kept = await openTunnel(edge, mirror, { args, env: user.env });
    await hibernate(doomed);
    await user.api("DELETE", `/api/tokens/${id}`);
    expect((await edge.status(doomed.id)).agents).toBe(1);
    await expectDismissed(doomed, "revoked", 200);
  });

  test("when its token expires", { tags: ["long"] }, async () => {
    const { id, token } = (
      await admin.api("POST", "/api/tokens", { label: "brief", expiresIn: 3600 })
    ).json;
    await using via = await expiringOnFirstUse(edge, id);
    await using tunnel = await openTunnel(edge, mirror, { via, env: { TUNNEL_TOKEN: token } });
    await hibernate(tunnel);
    await tunnel.cli.exited;
    await expectDismissed(tunnel, "expired");
    expect((await bearerOf(edge, token).api("GET", "/api/me")).status).toBe(401);
  });

  test("when its user is disabled; enabled again, they have the same URL", async () => {
    const user = await addUser(edge, "wayward");
    const options = { env: user.env, args: ["--subdomain", "wayward"] };
    await using before = await openTunnel(edge, mirror, options);
    await hibernate(before);
    await admin.api("PATCH", "/api/users/wayward", { disabled: true });
    await expectDismissed(before, "revoked");
    expect((await user.api("GET", "/api/me")).status).toBe(401);

    await admin.api("PATCH", "/api/users/wayward", { disabled: false });
    await using after = await openTunnel(edge, mirror, options);
    expect(after.id).toEqual(before.id);
    expect((await visit(after.url)).status).toBe(200);
  });

  test("when its user leaves the team, while their own tunnel stays", async () => {
    const user = await addUser(edge, "leaver");
    await admin.api("POST", "/api/teams", { slug: "left" });
    await admin.api("POST", "/api/teams/left/members", { user: "leaver" });
    await using shared = await openTunnel(edge, mirror, {
      env: { ...user.env, TUNNEL_CONTEXT: "team:left" },
    });
    await using personal = await openTunnel(edge, mirror, { env: user.env });
    const bound = (
      await user.api("POST", "/api/tokens", { label: "kept back", tunnel: shared.name })
    ).json;
    await hibernate(shared);
    await admin.api("DELETE", "/api/teams/left/members/leaver");
    await expectDismissed(shared, "revoked");
    expect((await bearerOf(edge, bound.token).api("POST", "/api/tunnels/claim", {})).status).toBe(
      401,
    );
    expect((await visit(personal.url)).status).toBe(200);
  });

  test.each(["users", "teams"])(
    "when its owner is deleted from %s, which frees the name",
    async (kind) => {
      const name = `gone-${kind}`;
      const user = await addUser(edge, name);
      if (kind === "teams") await user.api("POST", "/api/teams", { slug: name });
      const env = { ...user.env, TUNNEL_CONTEXT: kind === "teams" ? `team:${name}` : "personal" };
      await using tunnel = await openTunnel(edge, mirror, { env });
      await hibernate(tunnel);
      await admin.api("DELETE", `/api/${kind}/${name}`);
      await expectDismissed(tunnel, "deleted", 404);
      expect((await admin.api("GET", `/api/subdomains/${tunnel.name}`)).json.status).toBe("free");
    },
  );

  test("and one that was away at the time cannot resume", async () => {
    const { id, token } = (await admin.api("POST", "/api/tokens", { label: "away" })).json;
    await using link = await FaultyLink.to(edge.port);
    await using tunnel = await openTunnel(edge, mirror, {
      via: link,
      env: { TUNNEL_TOKEN: token },
    });
    link.takeDown();
    await admin.api("DELETE", `/api/tokens/${id}`);
    link.restore();
    await expectDismissed(tunnel, "unauthorized");
  });
});

describe("users and teams", () => {
  test("the last admin cannot be removed, disabled or demoted", async () => {
    const answers = [
      await admin.api("DELETE", "/api/users/admin"),
      await admin.api("PATCH", "/api/users/usr_admin", { disabled: true }),
      await admin.api("PATCH", "/api/users/ADMIN", { admin: false }),
    ];
    expect(statuses(answers)).toEqual([409, 409, 409]);
  });

  test("an admin's tokens lose their power with the role", async () => {
    const user = await addUser(edge, "deputy", { admin: true });
    const invitation = (await user.api("POST", "/api/invitations", { admin: true })).json;
    await admin.api("PATCH", "/api/users/deputy", { admin: false });
    expect(
      statuses([
        await user.api("GET", "/api/users"),
        await logIn({ secret: invitation.code, name: "backdoor" }),
      ]),
    ).toEqual([401, 403]);
  });

  test("a team keeps an owner, even when two leave at once", async () => {
    const owners = [await addUser(edge, "first-owner"), await addUser(edge, "second-owner")];
    await owners[0]?.api("POST", "/api/teams", { slug: "owned" });
    await owners[0]?.api("POST", "/api/teams/owned/members", {
      user: "second-owner",
      role: "owner",
    });
    const leaving = await Promise.all(
      owners.map((owner) => owner.api("DELETE", `/api/teams/owned/members/${owner.name}`)),
    );
    expect(statuses(leaving)).toEqual([200, 409]);
    const [last] = (await admin.api("GET", "/api/teams/owned/members")).json.items;
    const refused = [
      await admin.api("DELETE", `/api/users/${last.id}`),
      await admin.api("POST", "/api/teams/owned/members", { user: last.name, role: "member" }),
    ];
    expect(statuses(refused)).toEqual([409, 409]);
  });

  test("a team's admin manages members, and not owners", async () => {
    const deputy = await addUser(edge, "team-admin");
    await addUser(edge, "newcomer");
    await admin.api("POST", "/api/teams", { slug: "ranked" });
    await admin.api("POST", "/api/teams/ranked/members", { user: "team-admin", role: "admin" });
    const set = (user, role) => deputy.api("POST", "/api/teams/ranked/members", { user, role });
    expect((await set("newcomer", "admin")).status).toBe(200);
    const refused = [
      await set("team-admin", "owner"),
      await set("admin", "member"),
      await deputy.api("DELETE", "/api/teams/ranked/members/admin"),
      await deputy.api("DELETE", "/api/teams/ranked"),
    ];
    expect(statuses(refused)).toEqual([403, 403, 403, 403]);
  });

  test("lists page through every item once", async () => {
    const names: string[] = [];
    for (let cursor = ""; cursor !== null;) {
      const { items, next } = (await admin.api("GET", `/api/users?limit=3&cursor=${cursor}`)).json;
      names.push(...items.map(({ name }) => name));
      cursor = next;
    }
    expect(names).toEqual(
      (await edge.sql("SELECT name FROM users ORDER BY name")).map(({ name }) => name),
    );
  });
});

describe("joining", () => {
  test("an invitation works once, however many race for it, and survives a name that is taken", async () => {
    await admin.api("POST", "/api/teams", { slug: "inviting" });
    const { code } = (
      await admin.api("POST", "/api/invitations", {
        team: "inviting",
        role: "admin",
        email: "new@example.com",
      })
    ).json;
    expect(
      statuses([await logIn({ secret: code }), await logIn({ secret: code, name: "admin" })]),
    ).toEqual([400, 409]);

    const racers = await Promise.all(
      Array.from({ length: 8 }, (_, index) => logIn({ secret: code, name: `racer${index}` })),
    );
    expect(statuses(racers)).toEqual([200, ...Array(7).fill(401)]);
    const winner = bearerOf(edge, racers.find(({ status }) => status === 200)?.json.token);
    expect((await winner.api("GET", "/api/me")).json).toMatchObject({
      admin: false,
      email: "new@example.com",
      teams: [{ slug: "inviting", role: "admin" }],
    });
  });

  test("a code is no good once used, withdrawn or expired, or when the token that made it is revoked", async () => {
    const user = await addUser(edge, "enroller");
    const maker = (await user.api("POST", "/api/tokens", { label: "maker" })).json;
    const make = async (by = user.api) => (await by("POST", "/api/enrolments", {})).json;
    const [used, withdrawn, expired, orphaned] = [
      await make(),
      await make(),
      await make(),
      await make(bearerOf(edge, maker.token).api),
    ];
    expect((await logIn({ secret: used.code })).json.user.name).toBe("enroller");
    await user.api("DELETE", `/api/enrolments/${withdrawn.id}`);
    await edge.sql("UPDATE codes SET expires_at = 1 WHERE id = ?", expired.id);
    await user.api("DELETE", `/api/tokens/${maker.id}`);
    expect(
      statuses(
        await Promise.all(
          [used, withdrawn, expired, orphaned].map(({ code }) => logIn({ secret: code })),
        ),
      ),
    ).toEqual([401, 401, 401, 401]);
  });

  test("sign-up is closed until the operator opens it", async () => {
    expect((await logIn({ name: "walk-in" })).status).toBe(403);
    await admin.api("PATCH", "/api/settings", { signUp: "open" });
    expect((await logIn({ name: "walk-in" })).json.user).toMatchObject({
      name: "walk-in",
      admin: false,
    });
  });
});
