// Runs the lines that the manual, the dashboard and the Dockerfile give, with the real installers.
import { appendFileSync, globSync, mkdtempSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { afterAll, describe, expect, test } from "vitest";
import { globalInstallWords, npxWords } from "../../protocol/formats/install-lines.ts";
import { Cli } from "../harness/cli.ts";
import { ADMIN_TOKEN, TestEdge } from "../harness/edge.ts";
import { configIn } from "../harness/local-home.ts";
import { ROOT, scratchDirectory } from "../harness/scratch.ts";
import { documented, fetchInstallers, type Installer } from "./installers.ts";

const NPMS = ["npm10", "npm11", "npm12"] as const;
const EXAMPLE = "https://tunnel.example.com/cli.tgz";

const scratch = scratchDirectory();
const pathFor = await fetchInstallers(mkdtempSync(join(scratch.path, "tools-")), [
  ...NPMS,
  "pnpm",
  "bun",
  "@yarnpkg/cli-dist",
]);
const edge = await TestEdge.start();
const tarball = `${edge.server}/cli.tgz`;
afterAll(async () => {
  await edge[Symbol.asyncDispose]();
  scratch[Symbol.dispose]();
});

/** A user who has one installer, with empty caches and nothing configured. */
function userOf(installer: Installer) {
  const home = mkdtempSync(join(scratch.path, "user-"));
  const inherited = Object.keys(process.env).filter((name) => /^(npm_|XDG_|BUN_)/i.test(name));
  const env = {
    ...Object.fromEntries(inherited.map((name) => [name, undefined])),
    PATH: pathFor(installer),
    HOME: home,
    TMPDIR: mkdtempSync(join(scratch.path, "tmp-")),
    npm_config_prefix: join(home, "global"),
    npm_config_audit: "false",
    npm_config_update_notifier: "false",
    YARN_ENABLE_TELEMETRY: "0",
    YARN_UNSAFE_HTTP_WHITELIST: "localhost",
    DO_NOT_TRACK: "1",
  };
  async function run([program = "", ...args]: string[], more = {}): Promise<string> {
    const words = args.map((word) => word.replace(EXAMPLE, tarball));
    await using cli = new Cli(words, {
      command: [program],
      cwd: home,
      home,
      env: { ...env, ...more },
    });
    expect(await cli.exited, cli.stdout + cli.stderr).toBe(0);
    return cli.stdout;
  }
  return { home, run };
}

/** Makes the one installed copy under `folder` differ from the edge's, as an older one does. */
function outdate(folder: string): void {
  const files = globSync("{**,.*/**}/durable-tunnel/wrangler.toml", { cwd: folder });
  expect(files).toHaveLength(1);
  appendFileSync(join(folder, files[0]), "\n");
}

test("the manual has the lines that the dashboard and the CLI print", () => {
  expect(documented(/^npx .*cli\.tgz/m)).toEqual(npxWords(EXAMPLE));
  expect(documented(/^npm install -g .*cli\.tgz/m)).toEqual(globalInstallWords(EXAMPLE));
});

describe.for(NPMS)("%s", (npm) => {
  test("npx signs in to the edge that it came from, and updates its copy", async () => {
    const { home, run } = userOf(npm);
    expect(await run(["npx", "--version"])).toMatch(new RegExp(`^${npm.slice(3)}\\.`));
    await run([...npxWords(tarball), "login", "--token", ADMIN_TOKEN]);
    expect(Object.values(configIn(home).profiles)).toMatchObject([{ server: edge.server }]);
    outdate(home);
    expect(await run([...npxWords(tarball), "update"])).toContain("Updated Tunnel");
  });

  test("installs globally, and tunnel update replaces that copy", async () => {
    const { home, run } = userOf(npm);
    await run(globalInstallWords(tarball));
    const update = [join(home, "global/bin/tunnel"), "update", "--server", edge.server];
    outdate(home);
    expect(await run(update)).toContain("Updated Tunnel");
    expect(await run(update)).toContain("is up to date");
  });

  test("runs the Dockerfile's install step", async () => {
    const { home, run } = userOf(npm);
    const [, step] = /^RUN ((?:.*\\\n)*.*)/m.exec(readFileSync(join(ROOT, "Dockerfile"), "utf8"));
    await run(["sh", "-c", step.replace("/opt/tunnel", home)], { TUNNEL_SERVER: edge.server });
    expect(await run([join(home, "bin/tunnel"), "--version"])).toMatch(/^\d+\./);
  });
});

test.for([
  ["pnpm", /pnpm dlx \S+cli\.tgz/],
  ["@yarnpkg/cli-dist", /yarn dlx \S+cli\.tgz/],
  ["bun", /bunx \S+cli\.tgz/],
] as const)("%s signs in to the edge that it came from", async ([installer, pattern]) => {
  const { home, run } = userOf(installer);
  await run([...documented(pattern), "login", "--token", ADMIN_TOKEN]);
  expect(Object.values(configIn(home).profiles)).toMatchObject([{ server: edge.server }]);
  expect(await run([...documented(pattern), "update"])).toContain("is up to date");
});
