import assert from "node:assert/strict";
import { once } from "node:events";
import { existsSync, mkdirSync } from "node:fs";
import { createConnection } from "node:net";
import { userInfo } from "node:os";
import { join } from "node:path";
import { freePort } from "../test/harness/app.ts";
import { CLI_PATH } from "../test/harness/cli.ts";
import { ADMIN_TOKEN, TestEdge } from "../test/harness/edge.ts";
import { FaultyLink, type LinkShape } from "../test/harness/faulty-link.ts";
import { ROOT, scratchDirectory } from "../test/harness/scratch.ts";
import { visit } from "../test/harness/visitor.ts";
import { eventually } from "../test/harness/wait.ts";
import { findProgram, run, type Running, start, workerdPid } from "./processes.ts";
import { assertRecorded, setHistory, UNBUDGETED } from "./recording.ts";

const PIPENET_VERSION = "1.4.3";

/** A way to reach the app. */
export interface Contender extends AsyncDisposable {
  url: string;
  edgePid?: number;
  agentPid?: number;
  /** Fails unless the history has recorded that many requests for the path. */
  assertRecorded?: (path: string, count: number) => Promise<void>;
}

/** A contender whose side of the app is behind a slow link. */
export interface DistantContender extends Contender {
  link: FaultyLink;
}

/** A home line. It is as narrow down as up, but only requests travel down. */
export const HOME_LINK: LinkShape = { roundTripMs: 40, bytesPerSecond: 20e6 / 8 };

/** Waits until the URL answers, and returns a contender that owns what `stack` holds. */
async function ready(url: string, stack: AsyncDisposableStack): Promise<Contender> {
  await eventually(async () => assert.equal((await visit(url)).status, 200), 30_000);
  const owned = stack.move();
  return { url, [Symbol.asyncDispose]: () => owned.disposeAsync() };
}

export async function startApp(): Promise<Contender & { port: number }> {
  await using stack = new AsyncDisposableStack();
  const port = await freePort();
  stack.use(start(process.execPath, [join(import.meta.dirname, "app.ts"), String(port)]));
  return { ...(await ready(`http://127.0.0.1:${port}`, stack)), port };
}

export async function startFloor(): Promise<Contender> {
  await using stack = new AsyncDisposableStack();
  const edge = stack.use(await TestEdge.start({}, join(import.meta.dirname, "workers/floor")));
  return { edgePid: workerdPid(), ...(await ready(edge.server, stack)) };
}

export async function startBareRelay(appPort: number): Promise<Contender> {
  await using stack = new AsyncDisposableStack();
  const edge = stack.use(await TestEdge.start({}, join(import.meta.dirname, "workers/bare-relay")));
  const args = [join(import.meta.dirname, "bare-agent.ts"), String(edge.port), String(appPort)];
  const agent = stack.use(start(process.execPath, args));
  return { edgePid: workerdPid(), agentPid: agent.pid, ...(await ready(edge.server, stack)) };
}

/** Starts the built CLI. `via` is the port by which it reaches the edge. */
function spawnAgent(
  edge: TestEdge,
  appPort: number,
  name: string,
  via = edge.port,
  flags: string[] = [],
): Running & { url: string } {
  const env = { TUNNEL_SERVER: `http://localhost:${via}`, TUNNEL_TOKEN: ADMIN_TOKEN };
  const agent = start(
    process.execPath,
    [CLI_PATH, "http", String(appPort), "--subdomain", name, ...flags],
    env,
  );
  return { ...agent, url: `http://${name}.localhost:${edge.port}` };
}

export async function startAgent(
  ...args: Parameters<typeof spawnAgent>
): Promise<Contender & { pid: number }> {
  await using stack = new AsyncDisposableStack();
  const { url, pid } = stack.use(spawnAgent(...args));
  return { ...(await ready(url, stack)), pid };
}

export async function startAgentAtHome(
  edge: TestEdge,
  appPort: number,
  flags: string[] = [],
): Promise<DistantContender> {
  await using stack = new AsyncDisposableStack();
  const link = stack.use(await FaultyLink.to(edge.port, HOME_LINK));
  // A new name gets a new object, which has learnt nothing about the link.
  const { url } = stack.use(spawnAgent(edge, appPort, `home-${link.port}`, link.port, flags));
  return { ...(await ready(url, stack)), link };
}

/** Starts an edge whose history has no budget to run out of, and an agent. */
export async function startTunnel(appPort: number, flags: string[] = []): Promise<Contender> {
  await using stack = new AsyncDisposableStack();
  const edge = stack.use(await TestEdge.start());
  await setHistory(edge, UNBUDGETED);
  const agent = stack.use(await startAgent(edge, appPort, "bench", edge.port, flags));
  return {
    edgePid: workerdPid(),
    agentPid: agent.pid,
    assertRecorded: (path, count) => assertRecorded(edge, "bench", path, count),
    ...(await ready(agent.url, stack)),
  };
}

/** Starts `tunnel tcp`, and a `tunnel connect` that reaches it. */
export async function startTcpTunnel(appPort: number): Promise<Contender> {
  await using stack = new AsyncDisposableStack();
  const edge = stack.use(await TestEdge.start());
  const port = await freePort();
  const cli = (line: string): Running =>
    start(process.execPath, [CLI_PATH, ...line.split(" ")], {
      TUNNEL_SERVER: edge.server,
      TUNNEL_TOKEN: ADMIN_TOKEN,
    });
  await edge.api("POST", "/api/tunnels", { subdomain: "bench", protocol: "tcp" });
  stack.use(cli(`tcp ${appPort} --subdomain bench`));
  stack.use(cli(`connect bench --listen ${port}`));
  return await ready(`http://127.0.0.1:${port}`, stack);
}

export async function startPipenet(appPort: number): Promise<Contender> {
  const prefix = join(ROOT, "node_modules/.cache", `pipenet-${PIPENET_VERSION}`);
  const cli = join(prefix, "node_modules/pipenet/dist/cli.js");
  if (!existsSync(cli)) {
    await run("npm", [
      "install",
      "--ignore-scripts",
      "--prefix",
      prefix,
      `pipenet@${PIPENET_VERSION}`,
    ]);
  }

  await using stack = new AsyncDisposableStack();
  const [port, tunnelPort] = [await freePort(), await freePort()];
  const serve = `server -a 127.0.0.1 -p ${port} -t ${tunnelPort} -d localhost`;
  stack.use(start(process.execPath, [cli, ...serve.split(" ")]));
  await eventually(() => visit(`http://localhost:${port}/api/status`));
  // With a local host, pipenet rewrites the start of a connection as text, which breaks binary bodies.
  const connect = `client -p ${appPort} --local-host= -h http://127.0.0.1:${port} -s bench`;
  stack.use(start(process.execPath, [cli, ...connect.split(" ")]));
  return await ready(`http://bench.localhost:${port}`, stack);
}

/** Starts the benchmark's own sshd. Returns its port, and a key that it accepts. */
async function startSshd(
  sshd: string,
  stack: AsyncDisposableStack,
): Promise<{ port: number; key: string }> {
  const key = join(stack.use(scratchDirectory()).path, "key");
  await run("ssh-keygen", ["-q", "-t", "ed25519", "-N", "", "-f", key]);
  // When root runs sshd, it requires this folder.
  if (process.getuid?.() === 0) mkdirSync("/run/sshd", { recursive: true });

  const port = await freePort();
  const options = [
    `ListenAddress=127.0.0.1:${port}`,
    `AuthorizedKeysFile=${key}.pub`,
    "StrictModes=no",
    "PidFile=none",
    "PasswordAuthentication=no",
  ];
  stack.use(
    start(sshd, ["-D", "-f", "/dev/null", "-h", key, ...options.map((option) => `-o${option}`)]),
  );
  await eventually(async () => {
    const probe = createConnection(port, "127.0.0.1");
    await once(probe, "connect");
    probe.destroy();
  });
  return { port, key };
}

async function spawnSsh(
  server: { port: number; key: string },
  appPort: number,
  flags: string[] = [],
): Promise<Running & { url: string }> {
  const port = await freePort();
  const options = [
    "StrictHostKeyChecking=no",
    "UserKnownHostsFile=/dev/null",
    `Port=${server.port}`,
    `IdentityFile=${server.key}`,
  ];
  const ssh = start("ssh", [
    "-F",
    "/dev/null",
    ...options.map((option) => `-o${option}`),
    ...flags,
    "-N",
    "-R",
    `127.0.0.1:${port}:127.0.0.1:${appPort}`,
    `${userInfo().username}@127.0.0.1`,
  ]);
  return { ...ssh, url: `http://127.0.0.1:${port}` };
}

/** Starts `ssh -R`, if sshd is installed. */
export async function startSsh(appPort: number): Promise<Contender | undefined> {
  const sshd = await findProgram("sshd");
  if (!sshd) return undefined;
  await using stack = new AsyncDisposableStack();
  const { url } = stack.use(await spawnSsh(await startSshd(sshd, stack), appPort));
  return await ready(url, stack);
}

export async function startSshAtHome(
  appPort: number,
  flags: string[] = [],
): Promise<DistantContender> {
  const sshd = await findProgram("sshd");
  if (!sshd) throw new Error("This measure needs sshd. Install it and run this again.");
  await using stack = new AsyncDisposableStack();
  const { port, key } = await startSshd(sshd, stack);
  const link = stack.use(await FaultyLink.to(port, HOME_LINK));
  const { url } = stack.use(await spawnSsh({ port: link.port, key }, appPort, flags));
  return { ...(await ready(url, stack)), link };
}
