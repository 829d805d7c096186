import { randomUUID } from "node:crypto";
import { once } from "node:events";
import { expect, test } from "vitest";
import { encodeHello, HELLO_HEADER, SUBPROTOCOL } from "../../protocol/handshake.ts";
import { mirror } from "../harness/app.ts";
import { runCli } from "../harness/cli.ts";
import { ADMIN_TOKEN } from "../harness/edge.ts";
import { expiringOnFirstUse } from "../harness/expiry.ts";
import { edgeForFile } from "../harness/file-edge.ts";
import { runAsAdmin } from "../harness/history.ts";
import { openTunnel } from "../harness/tunnel.ts";
import { addUser, bearerOf } from "../harness/users.ts";
import { dialSocket } from "../harness/visitor.ts";
import { newTeam } from "../workers/machine.ts";
import { connect, dial, echo, exchange, offer, start, tcpApp } from "./harness.ts";

const edge = await edgeForFile({ TRUST_CLIENT_ADDRESS: "1" });
const app = await tcpApp(echo);
const owner = await addUser(edge, "owner");
const asOwner = (...words: string[]) => runCli(words, { env: owner.env });
const ticketFor = (user, name, body = {}) => user.api("POST", `/api/tunnels/${name}/tickets`, body);

/** The status of a handshake, made by hand. */
async function handshake(
  id: string,
  { ticket, token, address, protocol = "tcp" }: Record<string, string | undefined>,
) {
  const hello = encodeHello({ session: randomUUID(), protocol, ticket });
  const headers = {
    [HELLO_HEADER]: hello,
    ...(token && { authorization: `Bearer ${token}` }),
    ...(address && { "cf-connecting-ip": address }),
  };
  const socket = dialSocket(`${edge.server}/api/tunnels/${id}/dial`, [SUBPROTOCOL], { headers }).on(
    "error",
    () => {},
  );
  const opened = once(socket, "open").then(() => 101);
  const status = await Promise.race([
    opened,
    once(socket, "unexpected-response").then(([, { statusCode }]) => statusCode),
  ]);
  socket.close(1000);
  return status;
}

test(
  "a private tunnel takes its owner and grant holders, and no stranger or mere admin",
  { tags: ["long"] },
  async () => {
    await using tunnel = await offer(edge, "tcp", app.port, { env: owner.env });
    const guest = await addUser(edge, "guest");
    for (const TUNNEL_TOKEN of ["", guest.token, ADMIN_TOKEN]) {
      await using refused = start(edge, ["connect", tunnel.name, "--listen", 0], {
        env: { TUNNEL_TOKEN },
      });
      expect(await refused.exited).toBe(1);
      expect(refused.stderr).toEqual(expect.stringContaining("may be private"));
    }
    expect(await handshake(tunnel.id, {})).toBe(404);

    await asOwner("grant", "add", tunnel.name, "guest");
    await using peer = await connect(edge, tunnel.name, { env: guest.env });
    await using own = await connect(edge, tunnel.name, { env: owner.env });
    const theirs = dial(peer.port);
    expect(await theirs.say("a")).toBe("a");
    const mine = dial(own.port);
    expect(await mine.say("b")).toBe("b");
    expect((await asOwner("peers", tunnel.name)).stdout).toMatch(
      /LAST ACTIVE.*\n\d+ +guest .*\n\d+ +owner/,
    );
    expect((await asOwner("grant", "list")).stdout).toMatch(/gnt_\w+ +\S+ +guest/);
    expect((await asOwner("audit", "--action", "peer", "--actor", "guest")).stdout).toMatch(
      /peer.connect .*grant=gnt_/,
    );
    expect((await guest.api("GET", `/api/tunnels/${tunnel.id}`)).status).toBe(404);

    await tunnel.idle();
    await edge.evict(tunnel.id, "hibernate");
    const cut = once(theirs, "error");
    await asOwner("grant", "rm", tunnel.name, "guest");
    await Promise.all([cut, peer.cli.next("error", ({ code }) => code === "access_ended")]);
    expect(await mine.say("still")).toBe("still");
    mine.end();
  },
);

test("an admin's connection by a self-grant ends when they stop being an admin", async () => {
  await using tunnel = await offer(edge, "tcp", app.port, { env: owner.env });
  const operator = await addUser(edge, "operator", { admin: true });
  await operator.api("POST", "/api/grants", { tunnel: tunnel.name, holder: "operator" });
  await using peer = await connect(edge, tunnel.name, { env: operator.env });
  using theirs = dial(peer.port);
  expect(await theirs.say("a")).toBe("a");
  await edge.api("PATCH", "/api/users/operator", { admin: false });
  expect((await ticketFor(operator, tunnel.name)).status).toBe(404);
  await peer.cli.next("error", ({ code }) => code === "access_ended");
});

test("a connection ends with whatever it rested on", { tags: ["long"] }, async () => {
  await owner.api("POST", "/api/teams", { slug: "crew" });
  await using tunnel = await offer(edge, "tcp", app.port, {
    env: { ...owner.env, TUNNEL_CONTEXT: "team:crew" },
  });
  const endings = {
    membership: ({ name }) => owner.api("DELETE", `/api/teams/crew/members/${name}`),
    account: ({ name }) => edge.api("PATCH", `/api/users/${name}`, { disabled: true }),
    token: (_user, id) => edge.api("DELETE", `/api/tokens/${id}`),
    secret: (_user, id) => edge.api("POST", `/api/tokens/${id}/rotate`),
    expiry: () => {},
  };
  for (const [name, end] of Object.entries(endings)) {
    const user = await addUser(edge, name);
    await owner.api("POST", "/api/teams/crew/members", { user: name });
    const { id, token } = (await user.api("POST", "/api/tokens", { label: "peer" })).json;
    await using via = name === "expiry" ? await expiringOnFirstUse(edge, id) : undefined;
    await using peer = start(edge, ["connect", tunnel.name, "--stdio"], {
      via,
      env: { TUNNEL_TOKEN: token },
    });
    peer.process.stdin?.write("hello\n");
    await peer.printed(/hello/);
    await end(user, id);
    expect(await peer.exited, name).toBe(1);
    expect(peer.stderr, name).toContain("access to the tunnel has ended");
  }
});

test("a grant is for one capability, and may be held by one token", async () => {
  const machine = await addUser(edge, "machine");
  const { id, token } = (await machine.api("POST", "/api/tokens", { label: "backup" })).json;
  await using unregistered = start(edge, ["tcp", app.port, "--capability", "shell:connect"], {
    env: owner.env,
  });
  expect(await unregistered.exited).toBe(1);
  expect(unregistered.stderr).toEqual(expect.stringContaining("not registered"));
  for (const name of ["shell:connect", "db:read"])
    await runAsAdmin(edge, ["capability", "add", name]);
  await using tunnel = await offer(edge, "tcp", app.port, {
    env: owner.env,
    args: ["--capability", "shell:connect"],
  });

  await asOwner("grant", "add", tunnel.name, id, "--capability", "db:read");
  expect((await ticketFor(bearerOf(edge, token), tunnel.name)).status).toBe(403);
  expect((await asOwner("grant", "add", tunnel.name, token)).stdout).toContain(
    `${id} may connect to ${tunnel.name} under shell:connect`,
  );
  expect((await ticketFor(machine, tunnel.name)).status).toBe(404);
  expect(
    (await ticketFor(bearerOf(edge, token), tunnel.name, { capability: "db:read" })).status,
  ).toBe(403);
  await using peer = await connect(edge, tunnel.name, { env: { TUNNEL_TOKEN: token } });
  const socket = dial(peer.port);
  await socket.say("in");

  const { ticket } = (await ticketFor(owner, tunnel.name)).json;
  const cut = once(socket, "error");
  await runAsAdmin(edge, ["capability", "rm", "shell:connect"]);
  await cut;
  await owner.api("PATCH", `/api/tunnels/${tunnel.id}`, { rules: { capability: "db:read" } });
  expect(await handshake(tunnel.id, { ticket, token: owner.token })).toBe(403);
});

test("a ticket works once, for its own token and tunnel", async () => {
  await using tunnel = await offer(edge, "tcp", app.port, { env: owner.env });
  await using other = await offer(edge, "tcp", app.port, { env: owner.env });
  const fresh = async () => (await ticketFor(owner, tunnel.name)).json;
  const { ticket, expiresAt } = await fresh();
  expect(Date.parse(expiresAt) - Date.now()).toSatisfy((ms) => ms > 20_000 && ms <= 30_000);
  const { token } = owner;
  const twice = await Promise.all([
    handshake(tunnel.id, { ticket, token }),
    handshake(tunnel.id, { ticket, token }),
  ]);
  expect(new Set(twice)).toEqual(new Set([101, 401]));
  expect(await handshake(other.id, { ...(await fresh()), token })).toBe(401);
  expect(await handshake(tunnel.id, { ...(await fresh()), token: ADMIN_TOKEN })).toBe(401);
  expect(await handshake(tunnel.id, await fresh())).toBe(401);
});

test("--public takes anyone within the address rules and the rate, unless the record says no", async () => {
  const args = ["--public", "--deny-cidr", "192.0.2.0/24", "--visitor-rate-limit", "2"];
  await using tunnel = await offer(edge, "tcp", app.port, { env: owner.env, args });
  await using stranger = await connect(edge, tunnel.name, { env: { TUNNEL_TOKEN: "" } });
  expect(String(await exchange(stranger.port, "hello"))).toBe("hello");
  const from = (address) => handshake(tunnel.id, { address });
  expect(await from("192.0.2.7")).toBe(403);
  expect(await from("198.51.100.1")).toBe(101);
  expect(await from("198.51.100.1")).toBe(101);
  expect(await from("198.51.100.1")).toBe(429);

  const socket = dial(stranger.port);
  await socket.say("in");
  const cut = once(socket, "error");
  await asOwner("edit", tunnel.name, "--no-public");
  await cut;
  await owner.api("PATCH", `/api/tunnels/${tunnel.id}`, {
    rules: { public: true, password: "cannot-be-asked" },
  });
  expect(await from("198.51.100.2")).toBe(404);
});

test("a worker's grant rests while it is suspended or in quarantine, and ends with a bound token's tunnel", async () => {
  await using tunnel = await offer(edge, "tcp", app.port, { env: owner.env });
  const team = await newTeam(edge);
  const holding = async (token: string) => {
    await asOwner("grant", "add", tunnel.name, token);
    const peer = start(edge, ["connect", tunnel.name, "--stdio"], { env: { TUNNEL_TOKEN: token } });
    peer.process.stdin?.write("hello\n");
    await peer.printed(/hello/);
    return peer;
  };
  const { token } = (await team.api("POST", "/api/workers", { name: "job" })).json;
  for (const [method, path] of [
    ["POST", "/suspend"],
    ["DELETE", ""],
  ]) {
    await using peer = await holding(token);
    await team.api(method, `/api/workers/job${path}`);
    expect(await peer.exited).toBe(1);
    expect((await ticketFor(bearerOf(edge, token), tunnel.name)).status).toBe(404);
    await team.api("POST", "/api/workers/job/restore");
  }

  const { id } = (await team.owner.api("POST", "/api/tunnels", {})).json;
  await using peer = await holding(
    (await team.owner.api("POST", "/api/tokens", { label: "bound", tunnel: id })).json.token,
  );
  await team.owner.api("DELETE", `/api/tunnels/${id}`);
  expect(await peer.exited).toBe(1);
});

test("an HTTP tunnel cannot be dialled, even one that was public as a TCP tunnel", async () => {
  await edge.api("POST", "/api/tunnels", {
    subdomain: "was-tcp",
    protocol: "tcp",
    rules: { public: true },
  });
  await using tunnel = await openTunnel(edge, mirror, { args: ["--subdomain", "was-tcp"] });
  expect(await handshake(tunnel.id, { protocol: "http" })).toBe(404);
});

test("a public tunnel keeps its terms when a private agent or another capability is turned away", async () => {
  await using tunnel = await offer(edge, "tcp", app.port, { args: ["--public"] });
  await using second = start(edge, ["tcp", app.port, "--subdomain", tunnel.name]);
  await using peer = start(
    edge,
    ["connect", tunnel.name, "--listen", 0, "--capability", "db:read"],
    { env: { TUNNEL_TOKEN: "" } },
  );
  expect(await second.exited).toBe(1);
  expect(await peer.exited).toBe(1);
  expect(peer.stderr).toContain("not offered under db:read");
  expect((await edge.api("GET", `/api/tunnels/${tunnel.id}`)).json.public).toBe(true);
});
