import { execFile, spawn, type SpawnOptions } from "node:child_process";
import { once } from "node:events";
import { promisify } from "node:util";
import { cleanEnvironment } from "../../harness/cli.ts";

/** Runs a client to its end, and gives what it printed. */
export async function runProgram(
  program: string,
  args: (string | number)[],
  options: SpawnOptions = {},
) {
  return (
    await promisify(execFile)(program, args.map(String), {
      env: cleanEnvironment(),
      ...options,
      encoding: "utf8",
    })
  ).stdout;
}

/** Starts a server of the test's own, and waits until it says `ready`. */
export async function startService(
  program: string,
  args: (string | number)[],
  ready: RegExp,
  options: SpawnOptions = {},
) {
  const child = spawn(program, args.map(String), {
    ...options,
    stdio: ["ignore", "ignore", "pipe"],
  });
  const exited = once(child, "exit");
  let log = "";
  await new Promise<void>((resolve, reject) => {
    child.stderr.on("data", (text) => ready.test((log += text)) && resolve());
    exited.then(() => reject(new Error(`${program} exited: ${log}`)), reject);
  });
  return {
    async [Symbol.asyncDispose]() {
      child.kill("SIGINT");
      await exited;
    },
  };
}
