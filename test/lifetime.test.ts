import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { openTunnel as openFromLibrary } from "durable-tunnel";
import { describe, expect, onTestFinished, test, vi } from "vitest";
import { stringify } from "yaml";
import { HOUR_MS } from "../protocol/limits.ts";
import { appServer, echoMessages, listen, mirror } from "./harness/app.ts";
import { Cli } from "./harness/cli.ts";
import { ADMIN_TOKEN } from "./harness/edge.ts";
import { FaultyLink } from "./harness/faulty-link.ts";
import { edgeForFile } from "./harness/file-edge.ts";
import { receiver } from "./harness/history.ts";
import { connectArguments, RawAgent } from "./harness/raw-agent.ts";
import { scratchDirectory } from "./harness/scratch.ts";
import { openTunnel, startAgent } from "./harness/tunnel.ts";
import { bearerOf } from "./harness/users.ts";
import { open, openSocket, read, refusedSocket, visit } from "./harness/visitor.ts";
import { eventually } from "./harness/wait.ts";
import { connect, dial, echo, offer, tcpApp } from "./peers/harness.ts";

const edge = await edgeForFile();
const EXPIRED = "The tunnel has expired";
const DISMISSED = { code: 4000, reason: "lifetime_over" };
const newTunnel = async () => (await edge.api("POST", "/api/tunnels", {})).json;
const saveLifetime = ({ id }, lifetimeMs) =>
  edge.api("PATCH", `/api/tunnels/${id}`, { rules: { lifetimeMs } });

test("a saved lifetime ends all that is open, and keeps agents out until it is saved again", async () => {
  const app = appServer((_request, response) => response.write("begun"), echoMessages);
  await using tunnel = await openTunnel(edge, app);
  using socket = await openSocket(tunnel.url);
  const stream = await open(tunnel.url);
  const isCut = expect(read(stream)).rejects.toThrow("aborted");

  await saveLifetime(tunnel, 1000);
  await isCut;
  expect((await socket.closed).reason).toBe("offline");
  expect(await tunnel.cli.exited).toBe(0);
  expect(tunnel.cli.stdout).toContain(EXPIRED);
  expect((await visit(tunnel.url)).headers["tunnel-error"]).toBe("offline");

  const refusal = await refusedSocket(...connectArguments(edge, tunnel.id));
  expect(refusal.json.error.message).toContain(`tunnel edit ${tunnel.name} --expires`);
  const { closesAt } = (await saveLifetime(tunnel, HOUR_MS)).json;
  expect(Date.parse(closesAt) - Date.now()).toBeGreaterThan(HOUR_MS / 2);
  using agent = await RawAgent.connect(edge, tunnel.id);
  await agent.next("ready");
  expect((await saveLifetime(tunnel, null)).json.closesAt).toBeUndefined();
});

test("a new session gets only what is left of its agent's lifetime", async () => {
  const { id } = await newTunnel();
  const rules = { lifetimeMs: HOUR_MS };
  using agent = await RawAgent.connect(edge, id, { rules, ageMs: HOUR_MS - 100 });
  expect(await agent.connection.closed).toEqual(DISMISSED);
  const refusal = await refusedSocket(...connectArguments(edge, id, { rules, ageMs: HOUR_MS }));
  expect(refusal.json.error.code).toBe("lifetime_over");
});

describe("--expires", { tags: ["long"] }, () => {
  test("holds while the object hibernates and the agent says nothing", async () => {
    const { id } = await newTunnel();
    using agent = await RawAgent.connect(edge, id, { rules: { lifetimeMs: 4000 } });
    await eventually(async () => expect((await edge.status(id)).isBusy).toBe(false));
    await edge.evict(id, "hibernate");
    expect(await agent.connection.closed).toEqual(DISMISSED);
  });

  test("ends an agent that keeps getting new sessions", async () => {
    await using tunnel = await openTunnel(edge, mirror, { args: ["--expires", "5s"] });
    const hasExited = tunnel.cli.exited.then(() => true);
    const isBack = () => tunnel.cli.next("online").then(() => false);
    do await edge.evict(tunnel.id, "close");
    while (!(await Promise.race([hasExited, isBack().catch(() => true)])));
    expect(await tunnel.cli.exited).toBe(0);
    expect(tunnel.cli.events.filter(({ event }) => event === "online").length).toBeGreaterThan(1);
  });

  test("ends an agent that cannot reach the edge", async () => {
    await using link = await FaultyLink.to(edge.port);
    await using cli = startAgent(edge, 9, { via: link, args: ["--expires", "2s", "--json"] });
    await cli.next("online");
    link.takeDown();
    expect(await cli.exited).toBe(0);
    expect(cli.stdout).toContain(EXPIRED);
  });

  test("loses no webhook, whether it was on its way or came later", async () => {
    const stuck = receiver(() => {});
    const inbox = ["--inbox", "/hooks", "--inbox-wait", "0s"];
    await using first = await openTunnel(edge, stuck.app, { args: [...inbox, "--expires", "4s"] });
    const post = (body) => visit(`${first.url}/hooks`, { method: "POST", body });
    expect((await post("before")).status).toBe(202);
    await stuck.until(1);
    await first.cli.exited;
    expect((await post("after")).status).toBe(202);

    const { app, until } = receiver();
    await using _next = await openTunnel(edge, app, {
      args: [...inbox, "--subdomain", first.name],
    });
    expect((await until(2)).map(({ body }) => String(body))).toEqual(["before", "after"]);
  });

  test("resolves the library's closed, with a hint", async () => {
    using home = scratchDirectory();
    vi.stubEnv("TUNNEL_HOME", home.path);
    onTestFinished(() => void vi.unstubAllEnvs());
    const options = { port: 9, server: edge.server, token: ADMIN_TOKEN, expires: 1000 };
    const hints: string[] = [];
    const opened = await openFromLibrary(options);
    await opened.on("hint", ({ message }) => hints.push(message)).closed;
    expect(hints).toContainEqual(expect.stringContaining(EXPIRED));
  });

  test("ends only its own agent in a pool", async () => {
    await using staying = await openTunnel(edge, mirror, { args: ["--pool"] });
    const args = ["--pool", "--subdomain", staying.name, "--expires", "1s"];
    await using leaving = startAgent(edge, staying.port, { args });
    expect(await leaving.exited).toBe(0);
    expect(leaving.stdout + leaving.stderr).toContain(EXPIRED);
    expect((await visit(staying.url)).status).toBe(200);
  });

  test("closes the connections of peers", async () => {
    await using app = await tcpApp(echo);
    await using tunnel = await offer(edge, "tcp", app.port);
    await using local = await connect(edge, tunnel.name);
    const socket = dial(local.port);
    await socket.say("hello");
    await saveLifetime(tunnel, 1000);
    await eventually(() => expect(socket.resume().readable).toBe(false));
    expect(await tunnel.cli.exited).toBe(0);
  });

  test("in tunnels.yaml is not restarted by a reload, and start exits after the last", async () => {
    await using app = await listen(appServer(mirror));
    using folder = scratchDirectory();
    const save = (last) => {
      const brief = { name: "brief", port: app.port, expires: "1s" };
      const tunnels = [brief, { name: "other", port: 9, ...last }];
      writeFileSync(join(folder.path, "tunnels.yaml"), stringify({ tunnels }));
    };
    save({});
    const { env } = bearerOf(edge, ADMIN_TOKEN);
    await using cli = new Cli(["start", "--json"], { cwd: folder.path, env });
    await cli.printed(new RegExp(EXPIRED));
    save({ expires: "2s" });
    expect(await cli.exited).toBe(0);
    expect(cli.events.filter(({ event }) => event === "online")).toHaveLength(3);
  });
});
