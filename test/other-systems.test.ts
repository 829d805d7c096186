// Linux stands in for Windows here. `npm run test:windows` runs the CLI under Wine.
import { cpSync, mkdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { afterEach, describe, expect, test, vi } from "vitest";
import { refuseConvertedPaths } from "../cli/commands/windows-shells.ts";
import { ChildCommand } from "../cli/run/child-command.ts";
import { scanFolder } from "../cli/sites/scan.ts";
import { Output } from "../cli/ui/output.ts";
import { freePort } from "./harness/app.ts";
import { CLI_PATH, runCli } from "./harness/cli.ts";
import { ROOT, scratchDirectory } from "./harness/scratch.ts";
import { visit } from "./harness/visitor.ts";

const AS_WINDOWS =
  "--import=data:text/javascript,Object.defineProperty(process,'platform',{value:'win32'})";
const onWindows = (line: string, env = {}) =>
  runCli(line.split(" "), { env: { NODE_OPTIONS: AS_WINDOWS, ...env } });

afterEach(() => {
  vi.restoreAllMocks();
  vi.unstubAllEnvs();
});

describe("PowerShell", () => {
  test("a command that has lost its -- gets advice to quote it", async () => {
    const { code, stderr } = await onWindows("http 3000 npm run dev");
    expect(code).toBe(1);
    expect(stderr).toContain('tunnel http 3000 "--" npm run dev');
  });

  test(
    "so does one with options of its own, and no other mistake",
    { tags: ["long"] },
    async () => {
      for (const line of [
        "3000 vite --open",
        "http 3000 vite --host",
        "http --route /a=1 vite --open",
      ])
        expect((await onWindows(line)).stderr).toContain("PowerShell");
      for (const line of ["http 3000 --nonsense", "http 1 2 -- vite", "whoami a b", "http"])
        expect((await onWindows(line)).stderr).not.toContain("PowerShell");
    },
  );
});

describe("Git Bash", () => {
  const check = (words: string[], env = {}) => {
    vi.spyOn(process, "platform", "get").mockReturnValue("win32");
    return () => refuseConvertedPaths(words, { MSYSTEM: "MINGW64", ...env });
  };

  test.for([
    ["--inbox", "C:/Program Files/Git/webhooks"],
    ["--public-path=D:/Git/health"],
    ["--route", "C:/Program Files/Git/api=4000"],
    ["--verify", "stripe;C:\\Program Files\\Git\\webhooks"],
    ["--webhook-secret", "stripe;C:\\Program Files\\Git\\hooks=whsec_1"],
    ["--path", "A:/"],
  ])("a converted value of %s is refused", (words) => {
    expect(check(words)).toThrow("Git Bash turned");
    expect(check(words, { MSYS_NO_PATHCONV: "1" })).not.toThrow();
    expect(check(words, { MSYSTEM: undefined })).not.toThrow();
  });

  test("a converted variable is refused, and real files are not", () => {
    expect(check([], { TUNNEL_PASSWORD: "C:/Git/abc" })).toThrow("TUNNEL_PASSWORD");
    expect(check(["C:/site", "--ca-file", "C:/ca.pem", "--route", "/a=C:/docs"])).not.toThrow();
  });

  test("the CLI says how to turn the conversion off", async () => {
    const { stderr } = await onWindows("http 3000 --inbox C:/Git/hooks", { MSYSTEM: "MINGW64" });
    expect(stderr).toContain("export MSYS_NO_PATHCONV=1");
  });
});

test("a site has none of the files that Windows and macOS leave in folders", async () => {
  using folder = scratchDirectory();
  mkdirSync(join(folder.path, "__MACOSX"));
  for (const name of ["Thumbs.db", "Desktop.ini", "ehthumbs.db", "__MACOSX/a", "my-thumbs.db"])
    writeFileSync(join(folder.path, name), "");
  const { files, skipped } = await scanFolder(folder.path);
  expect(files.map(({ path }) => path)).toEqual(["my-thumbs.db"]);
  expect(skipped).toHaveLength(4);
});

test("a command's own children end with it, on a system with no ps", async () => {
  const port = await freePort();
  const server = `require("http").createServer((_, r) => r.end()).listen(${port}, "127.0.0.1");
    setTimeout(process.exit, 60_000)`;
  const line = ["/bin/sh", "-c", '"$0" -e "$1" & wait', process.execPath, server];
  const command = new ChildCommand(line, new Output({}));
  command.start("", () => {});
  const isUp = () => visit(`http://127.0.0.1:${port}`).then(Boolean, () => false);
  await expect.poll(isUp).toBe(true);
  using empty = scratchDirectory();
  vi.stubEnv("PATH", empty.path);
  const finished = command.finish();
  await expect.poll(isUp).toBe(false);
  expect(await finished).toBe(143);
});

test("on Windows, taskkill is asked to end a command's whole tree", async () => {
  using root = scratchDirectory();
  mkdirSync(join(root.path, "System32"));
  const script = '#!/bin/sh\necho "$@" > "$0.words"; kill "$2"';
  writeFileSync(join(root.path, "System32/taskkill.exe"), script, { mode: 0o755 });
  vi.stubEnv("SystemRoot", root.path);
  const command = new ChildCommand(["sleep", "60"], new Output({}));
  command.start("", () => {});
  vi.spyOn(process, "platform", "get").mockReturnValue("win32");
  expect(await command.finish()).toBe(143);
  const words = readFileSync(join(root.path, "System32/taskkill.exe.words"), "utf8");
  expect(words).toMatch(/^\/pid \d+ \/t \/f$/m);
});

test("the MCP config has full paths and the chosen profile, and no token", async () => {
  const args = ["mcp", "--print-config", "--profile", "work", "--token", "tnl_secret"];
  const { stdout, stderr } = await runCli(args);
  expect(JSON.parse(stdout).mcpServers.tunnel).toMatchObject({
    command: process.execPath,
    args: [CLI_PATH, "mcp", "--profile", "work"],
  });
  expect(stdout).not.toContain("tnl_secret");
  expect(stderr).toContain("token is left out");
});

test("a copy of the plugin runs the CLI that is on the PATH", async () => {
  using folder = scratchDirectory();
  cpSync(join(ROOT, "plugin"), join(folder.path, "plugin"), { recursive: true });
  writeFileSync(join(folder.path, "tunnel"), '#!/bin/sh\necho "$@"; exit 3', { mode: 0o755 });
  const command = [process.execPath, join(folder.path, "plugin/tunnel.mjs")];
  const run = await runCli(["mcp"], { command, env: { PATH: folder.path } });
  expect(run).toMatchObject({ code: 3, stdout: "mcp\n" });
});
