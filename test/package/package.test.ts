import { cpSync, existsSync, lstatSync, readdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { pathToFileURL } from "node:url";
import { afterAll, describe, expect, test } from "vitest";
import { npxWords } from "../../protocol/formats/install-lines.ts";
import { appServer, freePort, listen } from "../harness/app.ts";
import type { Cli } from "../harness/cli.ts";
import { ADMIN_TOKEN, TestEdge } from "../harness/edge.ts";
import { configIn, localHome } from "../harness/local-home.ts";
import { ROOT } from "../harness/scratch.ts";
import { visit } from "../harness/visitor.ts";
import { eventually } from "../harness/wait.ts";
import { fetchInstallers, type Installer } from "./installers.ts";
import { newUser } from "./new-user.ts";

const MAX_INSTALL_BYTES = 15e6;

const user = await newUser();
const app = await listen(appServer((_request, response) => response.end("hello")));
// One home for most tests, so that the runtime is downloaded once.
const home = await localHome();
afterAll(async () => {
  await app[Symbol.asyncDispose]();
  await home[Symbol.asyncDispose]();
  user[Symbol.dispose]();
});

const pageOf = async (cli: Cli) => (await visit((await cli.next("online")).url)).text;
const tunnel = (bin: string, ...args: string[]) =>
  user.start([bin, "http", String(app.port), "--json", ...args], { home: home.path });

function expectSmall(modules: string): void {
  const files = readdirSync(modules, { recursive: true, encoding: "utf8" });
  expect(files).toContain("durable-tunnel/dist/THIRD-PARTY-NOTICES.txt");
  expect(files.filter((file) => /workerd|miniflare/.test(file))).toEqual([]);
  const bytes = files.reduce((sum, file) => sum + lstatSync(join(modules, file)).size, 0);
  expect(bytes).toBeLessThan(MAX_INSTALL_BYTES);
}

test("the user has Node 20, and the lockfile names no registry", async () => {
  expect(await user.run(user.repository, "node", "--version")).toMatch(/^v20\./);
  expect(readFileSync(join(user.repository, "package-lock.json"), "utf8")).not.toContain(
    '"resolved"',
  );
});

describe("a fresh clone", () => {
  const clone = user.folder("clone");
  cpSync(user.repository, clone, { recursive: true });
  const npmStart = (path: string, ...args: string[]) =>
    user.start(["npm", "start", "--", ...args, "--json"], { cwd: clone, home: path });

  test("npm start installs, builds and tunnels the sample page", async () => {
    await using cli = npmStart(home.path);
    expect(await pageOf(cli)).toContain("Your tunnel works");
    expect(await user.run(clone, "git", "status", "--porcelain")).toBe("");
    expect(existsSync(join(home.path, "runtime"))).toBe(false);
    await cli.stop();
    expect(cli.events.at(-1)).toEqual({ event: "offline" });
  });

  test("npm start -- <port> tunnels that port locally, though a deployed profile is in use", async () => {
    await using deployed = await localHome();
    const cloudflare = { server: `http://localhost:${await freePort()}`, token: "unused" };
    const config = { profile: "cloudflare", profiles: { cloudflare } };
    writeFileSync(join(deployed.path, "config.yaml"), JSON.stringify(config));
    await using cli = npmStart(deployed.path, String(app.port), "--no-reconnect");
    expect(await pageOf(cli)).toBe("hello");
    expect(configIn(deployed.path)).toEqual(config);
  });

  test("npm test builds from an empty dist/ and passes its arguments on", async () => {
    writeFileSync(join(clone, "dist/stale"), "");
    const printed = await user.run(
      clone,
      "npm",
      "test",
      "--",
      "test/deploy",
      "-t",
      "a first deploy sets",
    );
    expect(printed).toContain("1 passed");
    expect(existsSync(join(clone, "dist/stale"))).toBe(false);
  });
});

describe("the packed tarball", () => {
  const project = user.project("from-tarball");
  const bin = join(project, "node_modules/.bin/tunnel");
  const runtime = join(home.path, "runtime");

  test("installs small, with no runtime", async () => {
    const packed = await user.run(
      user.folder("clone"),
      "npm",
      "pack",
      "--json",
      "--pack-destination",
      project,
    );
    await user.run(project, "npm", "install", `./${JSON.parse(packed)[0].filename}`);
    expectSmall(join(project, "node_modules"));
  });

  test("says so when the runtime cannot be downloaded", async () => {
    const env = { npm_config_offline: "true", npm_config_cache: user.folder("empty-cache") };
    await using cli = user.start([bin, "serve", "--port", "0", "--json"], { env });
    expect(await cli.next("error")).toMatchObject({ code: "download_failed" });
  });

  test.each(["SIGINT", "SIGKILL"] as const)(
    "a download ended by %s leaves no half runtime",
    async (signal) => {
      await using cli = user.start([bin, "serve", "--port", "0"], { home: home.path });
      await cli.printed(/Downloading miniflare/);
      expect(await cli.stop(signal)).toBe(signal === "SIGINT" ? 0 : null);
      expect(readdirSync(runtime).filter((name) => name.startsWith("miniflare"))).toEqual([]);
    },
  );

  test("two first uses at once download the runtime and a newer Node once", async () => {
    await using one = tunnel(bin, "--subdomain", "one");
    await using two = tunnel(bin, "--subdomain", "two");
    expect(await Promise.all([one, two].map(pageOf))).toEqual(["hello", "hello"]);
    const downloads = (one.stderr + two.stderr).match(/Downloading [a-z]+/g);
    expect(downloads?.toSorted()).toEqual(["Downloading miniflare", "Downloading node"]);
    await eventually(() => expect(readdirSync(runtime)).toHaveLength(2));
  });

  test("fetches Wrangler for a dry run of deploy", async () => {
    await using cli = user.start([bin, "deploy", "--dry-run", "--domain", "example.com"], {
      home: home.path,
    });
    expect(await cli.exited, cli.stderr).toBe(0);
    expect(cli.stderr).toMatch(/Downloading wrangler[^]*\.sql[^]*env\.TUNNEL/);
  });
});

describe("a git URL", async () => {
  const url = `git+${pathToFileURL(user.repository).href}`;
  const pathFor = await fetchInstallers(user.folder("installers"), ["npm10", "npm11", "npm12"]);
  const install = (npm: Installer, cwd: string, ...flags: string[]) =>
    user.run(
      cwd,
      "env",
      `PATH=${pathFor(npm)}`,
      "npm",
      "install",
      "--allow-git=root",
      ...flags,
      url,
    );

  test("installs into a project with npm12", async () => {
    const project = user.project("from-git");
    await install("npm12", project);
    expectSmall(join(project, "node_modules"));
    await using cli = tunnel(join(project, "node_modules/.bin/tunnel"));
    expect(await pageOf(cli)).toBe("hello");
  });

  // Each after the first installs over the one before.
  test.each(["npm10", "npm11", "npm12"] as const)("installs globally with %s", async (npm) => {
    const prefix = user.folder("global");
    await install(npm, prefix, "--global");
    expectSmall(join(prefix, "lib/node_modules"));
    await using cli = tunnel(join(prefix, "bin/tunnel"));
    expect(await pageOf(cli)).toBe("hello");
  });
});

describe("an edge's own tarball", () => {
  test("runs by npx, against that edge, with nothing configured", async () => {
    await using edge = await TestEdge.start();
    const machine = user.folder("npx-home");
    const npx = npxWords(`${edge.server}/cli.tgz`).toSpliced(1, 0, "--yes");
    // Its token must not go to the edge of the profile in use.
    const other = { server: `http://localhost:${await freePort()}`, token: "unused" };
    writeFileSync(
      join(machine, "config.yaml"),
      JSON.stringify({ profile: "other", profiles: { other } }),
    );
    await using login = user.start([...npx, "login", "--token", ADMIN_TOKEN], { home: machine });
    expect(await login.exited, login.stderr).toBe(0);
    await using cli = user.start(
      [...npx, "http", String(app.port), "--json", "--", "node", "-e", "process.stdin.resume()"],
      { env: { TUNNEL_TOKEN: ADMIN_TOKEN } },
    );
    const { url } = await cli.next("online");
    expect(new URL(url).port).toEqual(String(edge.port));
    expect((await visit(url)).text).toBe("hello");
    cli.process.stdin?.end();
    expect(await cli.exited).toBe(0);
  });

  test("gives an outside project the library, with declarations that stand alone", async () => {
    await using edge = await TestEdge.start();
    const project = user.project("library");
    await user.run(project, "npm", "install", "--allow-remote=root", `${edge.server}/cli.tgz`);
    expectSmall(join(project, "node_modules"));
    writeFileSync(
      join(project, "main.mts"),
      `import { openTunnel, TunnelError, type Tunnel } from "durable-tunnel";
      await using tunnel: Tunnel = await openTunnel({ port: ${app.port}, token: "${ADMIN_TOKEN}" });
      console.log(JSON.stringify({ event: "online", url: tunnel.url, error: TunnelError.name }));
      const path: string = await new Promise((resolve) => tunnel.once("request", (request) => resolve(request.path)));
      console.log(path);
      // @ts-expect-error
      tunnel.on("no such event", () => {});`,
    );
    await user.run(
      project,
      process.execPath,
      join(ROOT, "node_modules/.bin/tsc"),
      "--strict",
      "--module",
      "nodenext",
      "--target",
      "es2022",
      "main.mts",
    );
    await using program = user.start(["node", "main.mjs"], { cwd: project });
    expect(await pageOf(program)).toBe("hello");
    expect(await program.exited).toBe(0);
    expect(program.stderr).toBe("");
  });
});
