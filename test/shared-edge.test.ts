import { mkdirSync, writeFileSync } from "node:fs";
import net from "node:net";
import { dirname } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { afterAll, expect, test } from "vitest";
import { LINGER_MS } from "../cli/local-edge/lease.ts";
import { appServer, listen } from "./harness/app.ts";
import { Cli, runCli } from "./harness/cli.ts";
import { configIn, edgeHasGone, edgeProcesses, localHome } from "./harness/local-home.ts";
import { visit } from "./harness/visitor.ts";
import { eventually } from "./harness/wait.ts";

const app = await listen(appServer((_request, response) => response.end("hello")));
afterAll(() => app[Symbol.asyncDispose]());

const tunnel = (home: { path: string }, ...args: string[]) =>
  new Cli(["http", String(app.port), "--json", ...args], { home: home.path });
const urlOf = async (cli: Cli): Promise<string> => (await cli.next("online")).url;

/** Another program, which keeps all that it is sent. */
async function stranger(port: number) {
  let heard = "";
  const server = net.createServer((socket) => {
    socket.on("error", () => {});
    socket.on("data", (bytes) => {
      heard += bytes.toString();
      socket.end("HTTP/1.1 404 Not Found\r\n\r\n");
    });
  });
  return { ...(await listen(server, { port })), heard: () => heard };
}

test(
  "CLIs that start together share one edge, which stops after the last is killed",
  { tags: ["long"] },
  async () => {
    await using home = await localHome();
    await using stack = new AsyncDisposableStack();
    const clis = ["one", "two", "three"].map((name) =>
      stack.use(tunnel(home, "--subdomain", name)),
    );
    for (const url of await Promise.all(clis.map(urlOf))) {
      expect(new URL(url).port).toBe(String(home.port));
      expect((await visit(url)).text).toBe("hello");
    }
    await Promise.all(clis.map((cli) => cli.stop("SIGKILL")));
    await edgeHasGone(home.host().pid);
  },
);

test(
  "the edge outlives the CLI that started it, and is out of reach of its Ctrl-C",
  { tags: ["long"] },
  async () => {
    await using home = await localHome();
    await using first = tunnel(home, "--subdomain", "first");
    await urlOf(first);
    const { pid } = home.host();
    // A terminal signals its own process group, and the edge leads another.
    expect(edgeProcesses(pid).map((each) => each.pid)).toContain(pid);
    await using second = tunnel(home, "--subdomain", "second");
    const url = await urlOf(second);

    expect(await first.stop("SIGINT")).toBe(0);
    // No event marks an edge not stopping.
    await sleep(LINGER_MS * 1.5);
    expect((await visit(url)).text).toBe("hello");
    expect(second.events.map(({ event }) => event)).not.toContain("reconnecting");
  },
);

test(
  "moves off a port that is taken, and has the same URL next time",
  { tags: ["long"] },
  async () => {
    await using home = await localHome();
    const run = async () => {
      await using cli = tunnel(home);
      const url = await urlOf(cli);
      expect((await visit(url)).text).toBe("hello");
      return url;
    };
    await using other = await stranger(home.port);
    const url = await run();
    await edgeHasGone(home.host().pid);
    expect(await run()).toBe(url);
    expect(other.heard()).toBe("");
  },
);

test.each(["edge-host", "workerd"])(
  "comes back with its URLs when %s is killed",
  { tags: ["long"] },
  async (victim) => {
    await using home = await localHome();
    await using cli = tunnel(home);
    const url = await urlOf(cli);
    const found = edgeProcesses(home.host().pid).filter(({ command }) => command.includes(victim));
    expect(found).toHaveLength(1);
    for (const { pid } of found) process.kill(pid, "SIGKILL");
    expect(await urlOf(cli)).toBe(url);
    expect((await visit(url)).text).toBe("hello");
  },
);

test("a program that takes a dead edge's port is sent nothing", { tags: ["long"] }, async () => {
  await using home = await localHome();
  await using cli = tunnel(home);
  const url = await urlOf(cli);
  // Paused, so that it cannot win the port back first.
  cli.process.kill("SIGSTOP");
  process.kill(home.host().pid, "SIGKILL");
  await edgeHasGone(home.host().pid);
  await using other = await eventually(() => stranger(home.port));
  cli.process.kill("SIGCONT");

  const { url: moved } = await cli.next("online");
  expect(moved === url).toBe(false);
  expect(new URL(moved).hostname).toEqual(new URL(url).hostname);
  await eventually(async () => expect((await visit(moved)).text).toBe("hello"));
  expect(other.heard()).toBe("");
});

test(
  "a stale record whose process id and port have new owners is not believed",
  { tags: ["long"] },
  async () => {
    await using home = await localHome();
    await using other = await stranger(0);
    const record = {
      version: 1,
      pid: process.pid,
      port: other.port,
      knock: "k",
      answer: "a",
      isShared: true,
    };
    mkdirSync(dirname(home.recordPath));
    writeFileSync(home.recordPath, JSON.stringify(record));
    await using cli = tunnel(home);
    expect((await visit(await urlOf(cli))).text).toBe("hello");
    expect(other.heard()).toMatch(/^(k\n)+$/);
  },
);

test("holding the edge keeps no process alive", { tags: ["long"] }, async () => {
  await using home = await localHome();
  await using holder = tunnel(home, "--subdomain", "held");
  await urlOf(holder);
  const args = ["http", String(app.port), "--subdomain", "held"];
  const refused = await runCli(args, { home: home.path });
  expect(refused).toMatchObject({ code: 1, stderr: expect.stringContaining("--replace") });
});

test(
  "tunnel serve is refused the shared edge's data, until its last tunnel closes",
  { tags: ["long"] },
  async () => {
    await using home = await localHome();
    await using cli = tunnel(home);
    await urlOf(cli);
    const { token } = configIn(home.path).profiles.local ?? {};
    const args = ["serve", "--port", "0", "--json"];
    expect((await runCli(args, { home: home.path })).stderr).toContain("Stop those tunnels");

    await cli.stop();
    await using serve = new Cli(args, { home: home.path });
    await serve.next("ready");
    expect(configIn(home.path).profiles.local?.token).toBe(token);
  },
);
