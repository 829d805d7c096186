import assert from "node:assert/strict";
import { execFile, spawn } from "node:child_process";
import { once } from "node:events";
import { readFileSync } from "node:fs";
import { promisify } from "node:util";
import { cleanEnvironment } from "../test/harness/cli.ts";

const MICROSECONDS_PER_TICK = 10_000;

export interface Running extends AsyncDisposable {
  pid: number;
}

/** Starts a program and drops its output, so that the benchmark spends no CPU on reading it. */
export function start(program: string, args: string[], env: NodeJS.ProcessEnv = {}): Running {
  const child = spawn(program, args, { env: { ...cleanEnvironment(), ...env }, stdio: "ignore" });
  const exited = once(child, "exit");
  return {
    pid: child.pid ?? 0,
    async [Symbol.asyncDispose]() {
      child.kill();
      await exited;
    },
  };
}

export async function run(program: string, args: string[]): Promise<string> {
  return (await promisify(execFile)(program, args, { timeout: 300_000 })).stdout;
}

export function findProgram(name: string): Promise<string | undefined> {
  return run("sh", ["-c", 'PATH="$PATH:/usr/sbin" command -v "$0"', name]).then(
    (path) => path.trim(),
    () => undefined,
  );
}

/** Returns a process's peak resident memory, in MB. It works only on Linux. */
export function peakMemoryMb(pid: number): number {
  const kibibytes = /VmHWM:\s*(\d+)/.exec(readFileSync(`/proc/${pid}/status`, "utf8"))?.[1];
  return (Number(kibibytes) * 1024) / 1e6;
}

/** Returns the CPU time that all of a process's threads have used. It works only on Linux. */
export function cpuMicroseconds(pid: number): number {
  const stat = readFileSync(`/proc/${pid}/stat`, "utf8");
  // The program's name comes before these fields, and may have spaces in it.
  const fields = stat.slice(stat.lastIndexOf(")") + 2).split(" ");
  const [userTicks, systemTicks] = [Number(fields[11]), Number(fields[12])];
  return (userTicks + systemTicks) * MICROSECONDS_PER_TICK;
}

/** Only one edge runs at a time. It works only on Linux. */
export function workerdPid(): number {
  const children = readFileSync(`/proc/self/task/${process.pid}/children`, "utf8");
  const pid = children
    .trim()
    .split(" ")
    .find((each) => readFileSync(`/proc/${each}/comm`, "utf8").startsWith("workerd"));
  assert.ok(pid, "workerd is not running");
  return Number(pid);
}
