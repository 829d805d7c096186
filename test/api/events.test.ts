import { expect, test } from "vitest";
import { mirror } from "../harness/app.ts";
import { signedIn } from "../harness/cookie-jar.ts";
import { ADMIN_TOKEN } from "../harness/edge.ts";
import { edgeForFile } from "../harness/file-edge.ts";
import { openTunnel } from "../harness/tunnel.ts";
import { addUser } from "../harness/users.ts";
import { openSocket, visit } from "../harness/visitor.ts";

const edge = await edgeForFile();

async function listenAs(token: string, query = "") {
  const headers = { authorization: `Bearer ${token}` };
  const socket = await openSocket(`${edge.server}/api/events${query}`, [], { headers });
  const heard: { action: string; sequence: number }[] = [];
  const until = async (action: string) => {
    while (!heard.some((event) => event.action === action))
      heard.push(...JSON.parse(String(await socket.next())));
    return heard;
  };
  return { until, [Symbol.dispose]: () => socket[Symbol.dispose]() };
}

test("events reach their owner without detail, an admin with it, and nobody else, across hibernation", async () => {
  const [owner, stranger] = [await addUser(edge, "owner"), await addUser(edge, "stranger")];
  using own = await listenAs(owner.token);
  using others = await listenAs(stranger.token);
  using all = await listenAs(ADMIN_TOKEN);
  await edge.evict("presence", "hibernate", "Presence");
  await using tunnel = await openTunnel(edge, mirror, { env: owner.env });
  await visit(tunnel.url);

  const heard = await own.until("traffic");
  expect(heard).toContainEqual({
    action: "agent.online",
    tunnelId: tunnel.id,
    time: expect.any(String),
    sequence: expect.any(Number),
  });
  expect(await all.until("traffic")).toContainEqual(
    expect.objectContaining({ action: "tunnel.claim", actor: "owner" }),
  );
  await stranger.api("POST", "/api/tokens", { label: "mine" });
  expect((await others.until("token.create")).map(({ action }) => action)).toEqual([
    "listening",
    "token.create",
  ]);

  using returning = await listenAs(owner.token, `?after=${heard.at(-2)?.sequence}`);
  expect((await returning.until("listening")).slice(0, -1)).toEqual(heard.slice(-1));
});

test("the database browser shows every table, and no secret or hash of one", async () => {
  const user = await addUser(edge, "keeper");
  const rules = {
    password: "hush-1",
    auth: "a:hush-2",
    verify: [{ provider: "github", secret: "hush-3" }],
  };
  await user.api("POST", "/api/tunnels", { subdomain: "locked", rules });
  await user.api("POST", "/api/tunnels/locked/shares", {});
  await user.api("POST", "/api/enrolments", {});
  await user.api("PUT", "/api/account/password", { password: "a long enough password" });
  await edge.sql("UPDATE passwords SET totp_secret = 'hush-4', recovery_hashes = '[\"hush-5\"]'");
  await signedIn(edge.server, user.token);
  const providers = { work: { kind: "github", clientId: "shown", clientSecret: "hush-6" } };
  await edge.api("PATCH", "/api/settings", { signIn: { providers }, openMode: { enabled: true } });
  await edge.api("POST", "/api/tunnels/anonymous", {});

  const names = (await edge.api("GET", "/api/database")).json.items.map(({ name }) => name);
  const stored = await edge.sql(
    "SELECT name FROM sqlite_schema WHERE type = 'table' AND name NOT GLOB '_cf*' AND name NOT GLOB 'sqlite*' AND name <> 'd1_migrations'",
  );
  expect(new Set(names)).toEqual(new Set(stored.map(({ name }) => name)));
  const answers = await Promise.all(names.map((name) => edge.api("GET", `/api/database/${name}`)));
  const text = answers.map((answer) => answer.text).join();
  expect(text).toMatch(/"clientId":"shown".*"locked"|"locked".*"clientId":"shown"/);
  expect(text).not.toMatch(/hush-|scrypt|[\da-f]{64}/);

  const { next } = (await edge.api("GET", "/api/database/users?limit=1")).json;
  expect((await edge.api("GET", `/api/database/users?cursor=${next}`)).json.items.at(-1).name).toBe(
    "admin",
  );
});
