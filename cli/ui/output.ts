import { Failure, messageOf } from "../failure.ts";
import { printable, printableJson } from "./printable.ts";

export const LOG_LEVELS = ["error", "warn", "info", "debug"] as const;
export type LogLevel = (typeof LOG_LEVELS)[number];

const STYLES = { bold: 1, dim: 2, red: 31, green: 32, yellow: 33, cyan: 36 } as const;
export type Style = keyof typeof STYLES;
export type Paint = (style: Style, text: string) => string;

export interface OutputOptions {
  json?: boolean;
  debug?: boolean;
  logLevel?: LogLevel;
}

function painter(stream: NodeJS.WriteStream): Paint {
  const hasColour = stream.isTTY && !process.env.NO_COLOR && process.env.TERM !== "dumb";
  return (style, text) => (hasColour ? `\u001b[${STYLES[style]}m${text}\u001b[0m` : text);
}

/** Results to stdout, diagnostics to stderr. */
export class Output {
  readonly isJson: boolean;
  /** For text that goes to `line`. */
  readonly paint = painter(process.stdout);
  readonly #paintDiagnostic = painter(process.stderr);
  readonly #level: LogLevel;
  #unwritten = "";

  constructor({ json = false, debug = false, logLevel = "info" }: OutputOptions) {
    this.isJson = json;
    this.#level = debug ? "debug" : logLevel;
  }

  shows(level: LogLevel): boolean {
    return LOG_LEVELS.indexOf(level) <= LOG_LEVELS.indexOf(this.#level);
  }

  /** The caller has made any text from outside `printable`. */
  line(text = ""): void {
    // A busy tunnel prints thousands of lines a second; one write a turn serves them all.
    if (!this.#unwritten) setImmediate(() => this.flush());
    this.#unwritten += `${text}\n`;
  }

  json(value: unknown): void {
    this.line(printableJson(value));
  }

  flush(): void {
    if (this.#unwritten) process.stdout.write(this.#unwritten);
    this.#unwritten = "";
  }

  log(level: LogLevel, message: string): void {
    if (!this.shows(level)) return;
    const style = ({ error: "red", warn: "yellow", info: undefined, debug: "dim" } as const)[level];
    const text = printable(message);
    this.flush();
    process.stderr.write(`${style ? this.#paintDiagnostic(style, text) : text}\n`);
  }

  /** Says what happened and what to do; under `--json`, to scripts as well. */
  fail(error: unknown): void {
    const failure = error instanceof Failure ? error : new Failure("internal", messageOf(error));
    const { code, message, advice } = failure;
    if (this.isJson) this.json({ event: "error", code, message, advice });
    this.log("error", `Error: ${message}`);
    if (advice) process.stderr.write(`${printable(advice)}\n`);
    if (!this.shows("debug")) return;
    for (let cause = error; cause instanceof Error; cause = cause.cause) {
      for (const line of cause.stack?.split("\n") ?? []) this.log("debug", line);
    }
  }
}
