import type { ChildProcess } from "node:child_process";
import { constants } from "node:os";
import { setTimeout as sleep } from "node:timers/promises";
import { x } from "tinyexec";
import { Failure, messageOf } from "../base/failure.ts";
import type { Output } from "../ui/output.ts";
import { killTreeOnWindows, listTree } from "./process-tree.ts";

/** How long the command has to end by itself once it is told to. */
const GRACE_MS = 10_000;
const POLL_MS = 25;

/** Runs a command beside a tunnel, with TUNNEL_URL set. When either ends, the other ends too. */
export class ChildCommand {
  readonly #words: string[];
  readonly #output: Output;
  #child: ChildProcess | undefined;
  #exited: Promise<number> = Promise.resolve(0);
  #stopped: Promise<void> | undefined;
  #deadline = 0;

  constructor(words: string[], output: Output) {
    this.#words = words;
    this.#output = output;
  }

  /** Starts the command. A later call, such as after a reconnection, does nothing. */
  start(url: string, onExit: () => void): void {
    if (this.#child) return;
    this.#output.flush();
    const [program = "", ...args] = this.#words;
    const child = x(program, args, {
      nodePath: false,
      nodeOptions: {
        env: { ...process.env, TUNNEL_URL: url },
        // Under --json, stdout is for events alone.
        stdio: ["inherit", this.#output.isJson ? 2 : "inherit", "inherit"],
      },
    }).process;
    this.#child = child;
    this.#exited = new Promise<number>((resolve, reject) => {
      child?.on("error", (cause) =>
        reject(
          new Failure(
            "command_failed",
            `Cannot run ${program}: ${messageOf(cause)}`,
            "Check its name, and the PATH.",
            { cause },
          ),
        ),
      );
      child?.on("exit", (code, signal) =>
        resolve(code ?? 128 + (signal ? constants.signals[signal] : 0)),
      );
    });
    this.#exited.then(onExit, onExit);
  }

  /** Forwards a signal. A second call kills the command. Returns false if it is not running. */
  stop(signal: NodeJS.Signals): boolean {
    const { pid, exitCode, signalCode } = this.#child ?? {};
    this.#deadline = this.#stopped ? 0 : Date.now() + GRACE_MS;
    if (pid === undefined || exitCode !== null || signalCode !== null) return false;
    this.#stopped ??= this.#endTree(pid, signal);
    return true;
  }

  /** Stops the command if it is running, and returns its exit status. */
  async finish(): Promise<number> {
    if (!this.#stopped) this.stop("SIGTERM");
    await this.#stopped;
    return this.#exited;
  }

  /** Signals all descendants too, because `npm run` does not forward a signal to its server. */
  async #endTree(root: number, signal: NodeJS.Signals): Promise<void> {
    // A terminal has sent its Ctrl-C to all of them already.
    const isSignalled = signal === "SIGINT" && process.stdin.isTTY;
    const isWindows = process.platform === "win32";
    // Windows has no signal that asks a process to stop, so there is nothing to wait for.
    if (isWindows && !isSignalled && (await killTreeOnWindows(root))) return;

    const tree = await listTree(root);
    if (!tree && !isSignalled)
      this.#output.log(
        "warn",
        "Cannot list the command's own processes, so some may keep running.",
      );
    let pids = tree ?? [root];
    if (!isSignalled) for (const pid of pids) send(pid, signal);
    while ((pids = pids.filter((pid) => send(pid, 0))).length > 0 && Date.now() < this.#deadline)
      await sleep(POLL_MS);
    if (isWindows && pids.includes(root)) await killTreeOnWindows(root);
    for (const pid of pids) send(pid, "SIGKILL");
  }
}

/** Returns whether the process exists. */
function send(pid: number, signal: NodeJS.Signals | 0): boolean {
  try {
    return process.kill(pid, signal);
  } catch {
    return false;
  }
}
