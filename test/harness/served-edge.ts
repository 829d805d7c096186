import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { Cli, CLI_PATH, type CliOptions, runCli } from "./cli.ts";
import { scratchDirectory } from "./scratch.ts";

/** `tunnel serve` on one home and one port, which one version after another can run. */
export class ServedEdge implements AsyncDisposable {
  readonly #home = scratchDirectory();
  #serve: Cli | undefined;
  #entry = CLI_PATH;
  #port = "0";

  get home(): string {
    return this.#home.path;
  }

  get port(): number {
    return Number(this.#port);
  }

  get token(): string {
    return readFileSync(join(this.home, "local-edge/admin-token"), "utf8").trim();
  }

  urlOf(name: string): string {
    return `http://${name}.localhost:${this.#port}`;
  }

  /** Stops the running edge, if any, and starts that of the CLI at `entry`. */
  async start(entry = CLI_PATH): Promise<void> {
    await this.stop();
    this.#entry = entry;
    this.#serve = new Cli(["serve", "--port", this.#port, "--json"], {
      home: this.home,
      command: [process.execPath, entry],
    });
    this.#port = new URL((await this.#serve.next("ready")).server).port;
  }

  async stop(): Promise<void> {
    await this.#serve?.[Symbol.asyncDispose]();
    this.#serve = undefined;
  }

  /** Starts a command of the version that runs the edge. */
  launch(line: string): Cli {
    return new Cli([...line.split(" "), "--json"], this.#options());
  }

  /** Runs such a command, and returns what it printed. */
  // oxlint-disable-next-line typescript/no-explicit-any -- tests assert on its shape
  async run(line: string, ...more: string[]): Promise<any> {
    const args = [...line.split(" "), ...more, "--json"];
    const { code, stdout, stderr } = await runCli(args, this.#options());
    assert.equal(code, 0, `${line}: ${stdout}${stderr}`);
    return JSON.parse(stdout);
  }

  async [Symbol.asyncDispose](): Promise<void> {
    await this.stop();
    this.#home[Symbol.dispose]();
  }

  /** The edge is named, or an agent would start one of its own while this one is stopped. */
  #options(): CliOptions {
    const env = {
      TUNNEL_SERVER: `http://localhost:${this.#port}`,
      TUNNEL_TOKEN: this.token,
    };
    return { home: this.home, env, command: [process.execPath, this.#entry] };
  }
}
