import { createHash, randomBytes } from "node:crypto";
import { once } from "node:events";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { MiB } from "../../protocol/limits.ts";
import { mirror } from "../harness/app.ts";
import { runCli } from "../harness/cli.ts";
import { FaultyLink } from "../harness/faulty-link.ts";
import { edgeForFile } from "../harness/file-edge.ts";
import { runAsAdmin } from "../harness/history.ts";
import { scratchDirectory } from "../harness/scratch.ts";
import { openTunnel } from "../harness/tunnel.ts";
import { visit } from "../harness/visitor.ts";
import { eventually } from "../harness/wait.ts";
import { connect, dial, echo, exchange, offer, start, tcpApp, udpSocket } from "./harness.ts";

const edge = await edgeForFile();

test("the agent prints the command that reaches it, and either side may speak or end first", async () => {
  await using app = await tcpApp(async (socket) => {
    socket.write("220 ready\n");
    const heard: Buffer[] = [];
    socket
      .on("data", (bytes) => heard.push(bytes))
      .on("end", () => socket.end(`got ${Buffer.concat(heard).length}`));
  });
  await using agent = start(edge, ["tcp", app.port, "--subdomain", "mail-1"]);
  const [, command = ""] = await agent.printed(/Connect with: tunnel (.*)/);
  await agent.printed(/It is private/);
  await using peer = await connect(edge, command.replace(/--listen \d+/, "--listen 0").split(" "));
  using socket = dial(peer.port);
  expect(String((await once(socket, "data"))[0])).toBe("220 ready\n");
  expect(String(await exchange(peer.port, randomBytes(3 * MiB)))).toBe(`220 ready\ngot ${3 * MiB}`);
  await agent.printed(/#\d+ +admin from 127.0.0.1 +connected/);
  expect((await visit(`http://mail-1.localhost:${edge.port}`)).headers["tunnel-error"]).toBe(
    "not_http",
  );
});

test("an idle connection lets the object hibernate, and survives it, even half closed", async () => {
  const heard: string[] = [];
  await using app = await tcpApp((socket) =>
    socket.on("data", (bytes) =>
      heard.push(String(bytes)) > 2
        ? undefined
        : heard.length > 1
          ? socket.end("last")
          : socket.write("first"),
    ),
  );
  await using tunnel = await offer(edge, "tcp", app.port);
  await using peer = await connect(edge, tunnel.name);
  using socket = dial(peer.port);
  const sleep = () => tunnel.idle().then(() => edge.evict(tunnel.id, "hibernate"));
  expect(await socket.say("a")).toBe("first");
  await sleep();
  const ended = once(socket, "end");
  expect(await socket.say("b")).toBe("last");
  await ended;
  await sleep();
  expect((await edge.api("GET", `/api/tunnels/${tunnel.id}/peers`)).json.items).toMatchObject([
    { user: "admin", bytesIn: 2, bytesOut: 9 },
  ]);
  socket.end("c");
  await eventually(() => expect(heard).toEqual(["a", "b", "c"]));
});

test("cuts of the agent's link and of the peer's lose no byte", async () => {
  await using app = await tcpApp(echo);
  await using agentLink = await FaultyLink.to(edge.port);
  await using peerLink = await FaultyLink.to(edge.port);
  await using tunnel = await offer(edge, "tcp", app.port, { via: agentLink });
  await using peer = await connect(edge, tunnel.name, { via: peerLink });
  const sent = randomBytes(24 * MiB);
  const [hash, socket] = [createHash("sha256"), dial(peer.port).end(sent)];
  let [received, cuts] = [0, 0];
  for await (const bytes of socket) {
    hash.update(bytes);
    if ((received += bytes.length) > (cuts + 1) * 3 * MiB)
      (cuts++ % 2 ? agentLink : peerLink).cut();
  }
  expect(cuts).toBe(7);
  expect(hash.digest("hex")).toEqual(createHash("sha256").update(sent).digest("hex"));
});

test("a failure on either side is a reset on the other, and is explained", async () => {
  const errors: unknown[] = [];
  await using app = await tcpApp((socket) =>
    socket
      .on("error", ({ code }) => errors.push(code))
      .on("data", (bytes) =>
        String(bytes) === "crash" ? socket.resetAndDestroy() : socket.write("ok"),
      ),
  );
  await using tunnel = await offer(edge, "tcp", app.port);
  await using peer = await connect(edge, tunnel.name);
  await expect(dial(peer.port).say("crash")).rejects.toMatchObject({ code: "ECONNRESET" });
  const leaving = dial(peer.port);
  await leaving.say("hello");
  leaving.resetAndDestroy();
  await eventually(() => expect(errors).toEqual(["ECONNRESET"]));

  await app[Symbol.asyncDispose]();
  await expect(dial(peer.port).say("anyone?")).rejects.toThrow("ECONNRESET");
  await peer.cli.next("error", ({ code }) => code === "app_unreachable");
  await tunnel.cli.next("connection", ({ error }) => error?.message.includes("ECONNREFUSED"));
  await tunnel.cli.stop();
  await expect(dial(peer.port).say("anyone?")).rejects.toThrow("ECONNRESET");
  await peer.cli.next("error", ({ code }) => code === "offline");
});

test("--stdio carries bytes untouched, and ends with either side", async () => {
  await using app = await tcpApp((socket) =>
    socket
      .on("data", (bytes) => (String(bytes) === "bye" ? socket.end("gone\n") : socket.write(bytes)))
      .on("end", () => socket.end()),
  );
  await using tunnel = await offer(edge, "tcp", app.port);
  await using piped = start(edge, ["connect", `tcp://${tunnel.name}`, "--stdio"]);
  const text = `${"é".repeat(MiB)}\n`;
  piped.process.stdin?.end(text);
  expect(await piped.exited).toBe(0);
  expect(piped.stdout === text).toBe(true);
  expect(piped.stderr).toBe("");
  await using left = start(edge, ["connect", tunnel.name, "--stdio"]);
  left.process.stdin?.write("bye");
  expect(await left.exited).toBe(0);
  expect(left.stdout).toBe("gone\n");
});

test("datagrams keep their boundaries, and each sender has a flow until it is idle", async () => {
  using app = await udpSocket((bytes, port) => (String(bytes) === "who" ? String(port) : bytes));
  await using tunnel = await offer(edge, "udp", app.port, { args: ["--idle-timeout", "700ms"] });
  await using peer = await connect(edge, tunnel.name);
  using one = await udpSocket();
  using other = await udpSocket();
  for (const size of [0, 1, 1200, 65_507]) {
    const sent = randomBytes(size);
    expect((await one.ask(sent, peer.port)).equals(sent)).toBe(true);
  }
  const flowOf = async (sender) => Number(await sender.ask("who", peer.port));
  const first = await flowOf(one);
  expect((await flowOf(other)) === first).toBe(false);
  expect(await flowOf(one)).toEqual(first);
  await tunnel.idle();
  await edge.evict(tunnel.id, "hibernate");
  // Its port can be taken once the agent has let it go.
  using _taken = await eventually(() => udpSocket(undefined, first));
  expect(await flowOf(one)).not.toBe(first);
});

test("datagrams are dropped, and not queued, while the link is down", async () => {
  using app = await udpSocket((bytes) => (bytes.length < 10 ? bytes : undefined));
  await using link = await FaultyLink.to(edge.port);
  await using tunnel = await offer(edge, "udp", app.port, { via: link });
  await using peer = await connect(edge, tunnel.name);
  using sender = await udpSocket();
  await sender.ask("first", peer.port);
  link.takeDown();
  for (let count = 0; count < 2000; count++)
    await sender
      .send(Buffer.alloc(8000), peer.port)
      .then(() => count % 10 || visit(`${edge.server}/_health`));
  link.restore();
  await eventually(async () => {
    await sender.send("last", peer.port);
    expect(sender.received.map(String)).toContain("last");
  });
  const flood = app.received.filter(({ length }) => length >= 10);
  expect(flood.length > 0).toBe(true);
  expect(flood.length < 100).toBe(true);
  expect(flood.every(({ length }) => length === 8000)).toBe(true);
});

test("they run from tunnels.yaml and as workers, and are counted", { tags: ["long"] }, async () => {
  await using app = await tcpApp(echo);
  using dns = await udpSocket((bytes) => bytes);
  using folder = scratchDirectory();
  const file = (tunnels) =>
    writeFileSync(join(folder.path, "tunnels.yaml"), JSON.stringify({ tunnels }));
  file([{ port: app.port, proto: "tcp", password: "ignored?" }]);
  expect((await runCli(["start", "--check"], { cwd: folder.path })).stderr).toContain(
    "--password is not for tcp tunnels",
  );
  file([
    { port: app.port, proto: "TCP", subdomain: "filed" },
    { port: dns.port, proto: "udp", subdomain: "resolver", public: true },
  ]);
  await using all = start(edge, ["start", "--json"], { cwd: folder.path });
  expect(
    [await all.next("online"), await all.next("online")].map(({ url }) => String(url)).toSorted(),
  ).toEqual(["tcp://filed", "udp://resolver"]);
  await using stranger = await connect(edge, "resolver", { env: { TUNNEL_TOKEN: "" } });
  using sender = await udpSocket();
  expect(String(await sender.ask("query", stranger.port))).toBe("query");

  await edge.api("POST", "/api/teams", { slug: "data" });
  const asTeam = { home: folder.path, env: { TUNNEL_CONTEXT: "team:data" } };
  await runAsAdmin(
    edge,
    ["worker", "create", "db", "--proto", "tcp", "--port", String(app.port)],
    asTeam,
  );
  await using worker = start(edge, ["worker", "start", "db"], asTeam);
  await worker.printed(/tunnel connect db--data/);
  await using peer = await connect(edge, "db--data");
  expect(String(await exchange(peer.port, "select"))).toBe("select");
  await eventually(async () => {
    const { text } = await edge.api("GET", "/metrics", undefined, {
      headers: { "tunnel-context": "team:data" },
    });
    expect(text).toMatch(
      /requests_total{protocol="tcp"} 1\n[^]*bytes_total{protocol="tcp",direction="out"} 6\n/,
    );
  });
});

test("a name can change its protocol, but not from under an agent", async () => {
  await using app = await tcpApp(echo);
  await using web = await openTunnel(edge, mirror, { args: ["--subdomain", "either"] });
  await using early = start(edge, ["tcp", app.port, "--subdomain", "either"]);
  expect(await early.exited).toBe(1);
  expect(early.stderr).toEqual(expect.stringContaining("Stop that first"));
  await web.cli.stop();
  await using tunnel = await offer(edge, "tcp", app.port, { args: ["--subdomain", "either"] });
  expect(tunnel.id).toEqual(web.id);
  expect((await visit(web.url)).status).toBe(404);
});

test("the banner of a tunnel that a login keeps private does not call it public", async () => {
  await using agent = start(edge, ["tcp", 9, "--public", "--require-login"]);
  await agent.printed(
    /Who may connect: its owners, and those with a grant; another rule overrides/,
  );
  await agent.printed(/A required login keeps it private, even with --public\.\n/);
  expect(agent.stderr).not.toContain("anyone");
});
