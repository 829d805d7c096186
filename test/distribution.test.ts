import { execFileSync } from "node:child_process";
import { mkdirSync, readdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { gunzipSync, gzipSync } from "node:zlib";
import { createTar } from "nanotar";
import { expect, test } from "vitest";
import { sha256 } from "../cli/base/digest.ts";
import { appServer, listen, mirror } from "./harness/app.ts";
import { type CliOptions, runCli } from "./harness/cli.ts";
import { edgeForFile } from "./harness/file-edge.ts";
import { runAsAdmin } from "./harness/history.ts";
import { ROOT, scratchDirectory } from "./harness/scratch.ts";
import { visit } from "./harness/visitor.ts";
import { newMachine, newTeam } from "./workers/machine.ts";

const edge = await edgeForFile();
const release = (await edge.api("GET", "/api/client", undefined, { token: null })).json;
const tarball = (await visit(`${edge.server}/cli.tgz`)).body;

/** The edge's package, as an install of it that calls itself `version`. */
function installed(version: string) {
  const folder = scratchDirectory();
  execFileSync("tar", ["-xz"], { cwd: folder.path, input: tarball });
  const bundle = join(folder.path, "package/dist/cli");
  for (const path of readdirSync(bundle).map((file) => join(bundle, file)))
    writeFileSync(path, readFileSync(path, "utf8").replace(`"${release.version}"`, `"${version}"`));
  // A real release differs in its entry too, which names its chunks by their digests.
  writeFileSync(join(bundle, "main.js"), version === release.version ? "" : "\n", { flag: "a" });
  const command = [process.execPath, join(bundle, "main.js")];
  return {
    ...folder,
    command,
    run: (args: string[], options?: CliOptions) => runAsAdmin(edge, args, { ...options, command }),
  };
}

test("the tarball ends with two empty blocks, whatever the size of its files", () => {
  const tar = gunzipSync(tarball);
  // The files fill whole records of 10,240 bytes, and the mark comes after them.
  expect(tar.subarray(tar.length - (tar.length % 10_240))).toEqual(Buffer.alloc(1024));
});

test("the edge serves the build's own tarball, whose CLI is up to date with it", async () => {
  expect(release).toEqual(JSON.parse(readFileSync(join(ROOT, "dist/assets/cli.json"), "utf8")));
  expect(sha256(tarball)).toBe(release.sha256);
  using cli = installed(release.version);
  expect(JSON.parse((await cli.run(["update", "--check", "--json"])).stdout).available).toBe(false);
  expect((await cli.run(["list"])).stderr).not.toContain("tunnel update");
});

test(
  "a CLI that is behind says so, and updates itself and its workers",
  { tags: ["long"] },
  async () => {
    using cli = installed("0.0.1");
    await using app = await listen(appServer(mirror));
    await using machine = newMachine((await newTeam(edge)).env);
    const run = (...args: string[]) => cli.run(args, machine.options);
    const { url } = await machine.json(`install api --port ${app.port}`, {
      command: cli.command,
      env: { NO_PROXY: "kept.test" },
    });
    const launcher = join(machine.home, ".tunnel/services/api/run");
    const serviceVersion = () =>
      execFileSync("/bin/sh", [launcher, "--version"], { encoding: "utf8" }).trim();
    expect(serviceVersion()).toBe("0.0.1");
    expect((await run("list", "--json")).stderr).toBe(
      `The edge runs Tunnel ${release.version}, and this CLI is 0.0.1. Run: tunnel update\n`,
    );

    const { stdout, stderr } = await run("update", "--json");
    expect(JSON.parse(stdout), stderr).toEqual({
      version: release.version,
      updated: true,
      workers: [{ name: "api", restarted: true }],
    });
    expect((await run("--version")).stdout.trim()).toEqual(release.version);
    expect(serviceVersion()).toEqual(release.version);
    expect(readFileSync(launcher, "utf8")).toContain("kept.test");
    expect((await visit(url)).status).toBe(200);
    expect(readdirSync(cli.path)).toEqual(["package"]);
    expect(JSON.parse((await run("update", "--json")).stdout)).toMatchObject({
      updated: false,
      workers: [{ restarted: false }],
    });
    expect((await run("doctor", "--token", "tnl_wrong")).stdout).toMatch(
      /ok +service +The worker api is online/,
    );
  },
);

test(
  "a download that is altered, or is no package, changes nothing",
  { tags: ["long"] },
  async () => {
    using cli = installed("0.0.1");
    const escaping = gzipSync(createTar([{ name: "elsewhere/file", data: "x" }]));
    for (const [body, checksum, complaint] of [
      [tarball.subarray(1), release.sha256, "does not match its checksum"],
      [escaping, sha256(escaping), "not a package of Tunnel"],
    ]) {
      await using faulty = await listen(
        appServer(({ url }, response) =>
          response.end(
            url === "/cli.tgz" ? body : JSON.stringify({ ...release, sha256: checksum }),
          ),
        ),
      );
      const { code, stderr } = await cli.run([
        "update",
        "--server",
        `http://localhost:${faulty.port}`,
      ]);
      expect(code).toBe(1);
      expect(stderr).toEqual(expect.stringContaining(complaint));
      expect((await cli.run(["--version"])).stdout).toBe("0.0.1\n");
      expect(readdirSync(cli.path)).toEqual(["package"]);
    }
  },
);

test(
  "a newer CLI goes back only by --force, and a checkout is left to git",
  { tags: ["long"] },
  async () => {
    using cli = installed("99.0.0");
    expect((await cli.run(["update"])).stderr).toContain("older than this CLI");
    mkdirSync(join(cli.path, "package/cli"));
    expect((await cli.run(["update", "--force"])).stderr).toContain("git pull");
    rmSync(join(cli.path, "package/cli"), { recursive: true });
    expect((await cli.run(["update", "--force"])).stdout).toContain(
      `Updated Tunnel to ${release.version}`,
    );
  },
);

test.for([
  ["wor", "worker"],
  ["worker install api --no-lin", "--no-linger"],
  ["--json auth --no-b", "--no-browser"],
  ["http 3000 --region we", "weur"],
])("bash completes tunnel %s", async ([typed, expected]) => {
  const { stdout: script } = await runCli(["completion", "bash"]);
  const press = `COMP_WORDS=(tunnel ${typed}); COMP_CWORD=${typed?.split(" ").length}; _tunnel; echo "\${COMPREPLY[@]}"`;
  expect(execFileSync("bash", ["-c", script + press], { encoding: "utf8" })).toBe(`${expected}\n`);
});
