import { readFileSync } from "node:fs";
import { join } from "node:path";
import { expect } from "vitest";
import { Cli, CLI_PATH, type CliOptions } from "./cli.ts";
import { ROOT } from "./scratch.ts";
import { eventually } from "./wait.ts";

const CODE = /^ *```(?<language>.*)\n(?<block>[^]*?)^ *```|`(?<span>[^`\n]+)`/gm;
const COMMAND = /(?<![\w./-])tunnel +(?<words>.+)/g;
const EXPORT = /^export (\w+)=(.*)/gm;

interface Command {
  /** What follows `tunnel`. */
  words: string;
  /** The variables that its code block exports. */
  variables: [string, string][];
  /** The lines of the `text` block that follows it, which the reader should see. */
  output: string[];
}

function commandsIn(markdown: string): Command[] {
  const commands: Command[] = [];
  for (const { groups = {} } of markdown.matchAll(CODE)) {
    const code = groups.block ?? groups.span;
    if (groups.language === "text") {
      commands.at(-1)?.output.push(...code.trim().split("\n"));
      continue;
    }
    const variables = Array.from(code.matchAll(EXPORT), ([, name, value]): [string, string] => [
      name,
      value,
    ]);
    for (const [, words] of code.matchAll(COMMAND)) commands.push({ words, variables, output: [] });
  }
  return commands;
}

/** The `tunnel` commands in a page's code blocks and code spans, ready to run. */
export class Guide {
  readonly #commands: Command[];
  readonly #notRun: Set<Command>;
  readonly #examples: Map<string, string>;

  /** `examples` maps the page's ports, URLs and secrets to those of the test. */
  constructor(markdown: string, examples: Record<string, string | number> = {}) {
    this.#commands = commandsIn(markdown);
    this.#notRun = new Set(this.#commands);
    this.#examples = new Map(Object.entries(examples).map(([from, to]) => [from, String(to)]));
  }

  static read(page: string, examples?: Record<string, string | number>): Guide {
    return new Guide(readFileSync(join(ROOT, page), "utf8"), examples);
  }

  get notRun(): string[] {
    return Array.from(this.#notRun, ({ words }) => `tunnel ${words}`);
  }

  /** Starts the command that begins with those words, and waits for the output that the page shows. */
  async start(beginning: string, options: CliOptions): Promise<Cli> {
    const command = this.#take(beginning);
    const variables = command.variables.map(([name, value]) => [name, this.#localize(value)]);
    // A shell reads the line, as it does for the reader, so quotes and redirections work.
    const script = `exec "$0" "$1" ${this.#localize(command.words)}`;
    const cli = new Cli([], {
      ...options,
      command: ["sh", "-c", script, process.execPath, CLI_PATH],
      env: { ...options.env, ...Object.fromEntries(variables) },
    });
    try {
      for (const line of command.output) {
        await eventually(() => expect(cli.stdout + cli.stderr).toContain(this.#localize(line)));
      }
    } catch (error) {
      await cli[Symbol.asyncDispose]();
      throw error;
    }
    return cli;
  }

  /** Runs a command that must succeed, and returns all that it printed. */
  async run(beginning: string, options: CliOptions & { input?: string }): Promise<string> {
    await using cli = await this.start(beginning, options);
    if (options.input) cli.process.stdin?.end(options.input);
    const code = await cli.exited;
    expect(code, cli.stderr).toBe(0);
    return cli.stdout + cli.stderr;
  }

  #take(beginning: string): Command {
    const [command, ...others] = this.#commands.filter(({ words }) => words.startsWith(beginning));
    if (!command || others.length > 0) {
      throw new Error(`The guide must have exactly one "tunnel ${beginning}".`);
    }
    this.#notRun.delete(command);
    return command;
  }

  /** Replaces whole URLs, words and port numbers, in one pass. */
  #localize(text: string): string {
    return text.replaceAll(/https:\S+|[\w…]+/g, (word) => this.#examples.get(word) ?? word);
  }
}
