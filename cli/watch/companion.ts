import type { ChildProcess } from "node:child_process";
import { constants } from "node:os";
import { x } from "tinyexec";
import { codeOf, Failure, messageOf } from "../failure.ts";
import type { Output } from "../ui/output.ts";

/** How long the command has to end by itself once it is told to. */
const GRACE_MS = 10_000;

/** A command that runs beside a tunnel, with its URL. Whichever ends first ends the other. */
export class Companion {
  readonly #words: string[];
  readonly #output: Output;
  /** On a terminal it must stay in the foreground group, to read keys. Ctrl-C then reaches it directly. */
  readonly #hasOwnGroup = !process.stdin.isTTY && process.platform !== "win32";
  #child: ChildProcess | undefined;
  #isStopping = false;
  #exited: Promise<number> = Promise.resolve(0);

  constructor(words: string[], output: Output) {
    this.#words = words;
    this.#output = output;
  }

  /** Does nothing when called again, as it is after a reconnection. */
  start(url: string, onExit: () => void): void {
    if (this.#child || this.#isStopping) return;
    this.#output.flush();
    const [program = "", ...args] = this.#words;
    const child = x(program, args, {
      nodePath: false,
      nodeOptions: {
        env: { ...process.env, TUNNEL_URL: url },
        // Under --json, stdout is for events alone.
        stdio: ["inherit", this.#output.isJson ? 2 : "inherit", "inherit"],
        detached: this.#hasOwnGroup,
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
        resolve(this.#isStopping ? 0 : (code ?? 128 + (signal ? constants.signals[signal] : 0))),
      );
    });
    this.#exited.then(onExit, onExit);
  }

  /** Passes on a signal that this process got. Gives false if there is no command to end. */
  stop(signal: NodeJS.Signals): boolean {
    const child = this.#child;
    const isRunning =
      child?.pid !== undefined && child.exitCode === null && child.signalCode === null;
    const isRepeat = this.#isStopping;
    this.#isStopping = true;
    if (!isRunning) return false;
    if (isRepeat) this.#signal("SIGKILL");
    else if (signal !== "SIGINT" || this.#hasOwnGroup) this.#signal(signal);
    const timer = setTimeout(() => this.#signal("SIGKILL"), GRACE_MS);
    child.once("exit", () => clearTimeout(timer));
    return true;
  }

  /** Ends it if it is running, and gives the status to exit with. */
  finish(): Promise<number> {
    if (!this.#isStopping) this.stop("SIGTERM");
    return this.#exited;
  }

  #signal(signal: NodeJS.Signals): void {
    const pid = this.#child?.pid;
    try {
      if (pid) process.kill(this.#hasOwnGroup ? -pid : pid, signal);
    } catch (error) {
      if (codeOf(error) !== "ESRCH") throw error;
    }
  }
}
