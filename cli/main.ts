#!/usr/bin/env node
import { Command, CommanderError } from "commander";
import { deployCommand } from "./commands/deploy.ts";
import { httpCommand } from "./commands/http.ts";
import { serveCommand } from "./commands/serve.ts";
import { codeOf, Failure } from "./failure.ts";
import { Output, type OutputOptions } from "./ui/output.ts";
import { VERSION } from "./version.ts";

const program = new Command("tunnel")
  .description("A public URL for a local service, through your own Cloudflare account.")
  .version(VERSION)
  .enablePositionalOptions()
  .addCommand(httpCommand())
  .addCommand(serveCommand())
  .addCommand(deployCommand())
  .addHelpText("after", "\nExample:\n  tunnel 3000    (short for: tunnel http 3000)");

/** `tunnel 3000` and `tunnel --port 3000` mean `tunnel http`; a misspelt command stays an error. */
function expandShorthand(words: string[]): string[] {
  const [first = ""] = words;
  const isTarget = /^\d+$|:/.test(first);
  const isHttpOption =
    first.startsWith("-") && !["-h", "--help", "-V", "--version"].includes(first);
  return isTarget || isHttpOption ? ["http", ...words] : words;
}

/** Makes commander throw, so that its complaints are printed like any other failure. */
function throwOnError(command: Command): void {
  command.exitOverride().configureOutput({ outputError: () => {} });
  command.commands.forEach(throwOnError);
}

// A reader that has seen enough, such as `head -1`, must not take the tunnel down.
for (const stream of [process.stdout, process.stderr]) {
  stream.on("error", (error) => {
    if (codeOf(error) !== "EPIPE") throw error;
  });
}

const words = process.argv.slice(2);
try {
  throwOnError(program);
  await program.parseAsync(expandShorthand(words), { from: "user" });
} catch (error) {
  const isHelp = error instanceof CommanderError && /help|version/i.test(error.code);
  process.exitCode = isHelp ? error.exitCode : 1;
  if (!isHelp) {
    const options: OutputOptions = {
      json: words.includes("--json"),
      debug: words.includes("--debug"),
    };
    new Output(options).fail(error instanceof CommanderError ? usageFailure(error) : error);
  }
}

function usageFailure({ message }: CommanderError): Failure {
  const text = message.replace(/^error: /, "").replaceAll("\n", " ");
  return new Failure("usage", text, "Add --help to see what the command takes.");
}
