// The entry of `npm start`, `npm test` and `npm run build`. On a fresh clone it has only Node 20 and
// npm, so it is plain JavaScript: it installs, then runs each step on the Node that it installed.
import { spawn } from "node:child_process";
import { once } from "node:events";
import { existsSync, readFileSync } from "node:fs";
import { delimiter, dirname, join } from "node:path";
import { fileURLToPath } from "node:url";
import { undoGlobalLink } from "./global-git-install.js";

const ROOT = join(dirname(fileURLToPath(import.meta.url)), "..");
const MODULES = join(ROOT, "node_modules");
const NODE = join(MODULES, "node/bin", process.platform === "win32" ? "node.exe" : "node");
const VITEST = join(MODULES, "vitest/vitest.mjs");
const PARENT_PID = process.ppid;
const PARENT_CHECK_MS = 250;

/** What each task runs after the build. */
const TASKS = {
  prepare: undefined,
  build: undefined,
  "build:wrangler": undefined,
  start: ["scripts/start.ts"],
  test: [VITEST, "run"],
  "test:long": [VITEST, "run", "--mode", "long"],
  "test:package": [VITEST, "run", "--mode", "package"],
  "test:windows": [VITEST, "run", "--mode", "windows"],
  "test:compat": [VITEST, "run", "--config", "test/compat/vitest.config.ts"],
  bench: ["bench/main.ts"],
  soak: ["bench/soak/main.ts"],
};

const readJson = (path) => JSON.parse(readFileSync(path, "utf8"));

function isInstalled() {
  // npm writes this list last, so an interrupted install has none.
  const list = join(MODULES, ".package-lock.json");
  if (!existsSync(list) || !existsSync(NODE)) return false;
  const installed = readJson(list).packages;
  return Object.entries(readJson(join(ROOT, "package-lock.json")).packages).every(
    ([path, { version, optional }]) => !path || optional || installed[path]?.version === version,
  );
}

/** Runs a step, and exits with it if it fails. */
async function run(program, args, options) {
  const child = spawn(program, args, { cwd: ROOT, stdio: "inherit", ...options });
  const forward = (signal) => {
    // A terminal sends Ctrl-C to the child as well, and a second one means "stop at once".
    if (signal !== "SIGINT" || !process.stdin.isTTY) child.kill(signal);
  };
  process.on("SIGINT", forward).on("SIGTERM", forward);
  // A signal to npm alone ends the shell that runs this script, and goes no further.
  const watch = setInterval(() => {
    if (process.ppid !== PARENT_PID && !child.killed) child.kill();
  }, PARENT_CHECK_MS);
  const [code] = await once(child, "exit");
  clearInterval(watch);
  process.off("SIGINT", forward).off("SIGTERM", forward);
  if (code !== 0) process.exit(code ?? 1);
}

// Stdout is left to the task, which may print JSON.
const TO_STDERR = ["ignore", 2, 2];

async function install() {
  if (!process.env.npm_execpath) {
    console.error("The dependencies are not installed. Run: npm install");
    process.exit(1);
  }
  console.error("Installing dependencies…");
  // Stated, because the flags of the npm command that runs this script are inherited.
  const flags = ["--global=false", "--location=project", "--dry-run=false", "--no-save"];
  const wanted = ["--include=dev", "--include=optional", "--no-audit", "--no-fund"];
  await run(
    process.execPath,
    // Warnings would be about Node 20, on which the tools never run.
    [
      process.env.npm_execpath,
      "install",
      "--prefix",
      ROOT,
      "--loglevel=error",
      ...flags,
      ...wanted,
    ],
    { stdio: TO_STDERR, env: { ...process.env, TUNNEL_IS_INSTALLING: "1" } },
  );
  if (existsSync(NODE)) return;
  console.error("The `node` package needs its install script. Run: npm ci --ignore-scripts=false");
  process.exit(1);
}

const [task, ...args] = process.argv.slice(2);
// Wrangler runs this task before it bundles, and the build itself bundles with Wrangler.
if (task === "build:wrangler" && process.env.TUNNEL_IS_BUILDING) process.exit(0);
// The install below runs `prepare`, and the build follows it anyway.
if (task === "prepare" && process.env.TUNNEL_IS_INSTALLING) process.exit(0);
// So does `npx tunnel` in a checkout, which must not empty dist/ under commands that are running.
const isBuilt = existsSync(join(ROOT, "dist/assets/cli.json"));
if (task === "prepare" && process.env.npm_command === "exec" && isBuilt) process.exit(0);
if (task === "prepare") undoGlobalLink(ROOT);
if (!isInstalled()) await install();

process.env.PATH = [dirname(NODE), process.env.PATH].join(delimiter);
await run(NODE, ["scripts/build.ts"], { stdio: TO_STDERR });
if (TASKS[task]) await run(NODE, [...TASKS[task], ...args]);
