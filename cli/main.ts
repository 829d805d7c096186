#!/usr/bin/env node
import { CommanderError } from "commander";
import { tuneHeap } from "./agent/heap.ts";
import { splitArgv } from "./base/argv.ts";
import { codeOf, Failure } from "./base/failure.ts";
import { OVERVIEW } from "./commands/overview.ts";
import { inOwnWords } from "./commands/own-words.ts";
import { buildProgram } from "./commands/program.ts";
import { applyEnvFiles, cloudflaredWarnings, hideUnsetVariables } from "./commands/variables.ts";
import { refuseConvertedPaths, withPowerShellAdvice } from "./commands/windows-shells.ts";
import { isSwitchedOn } from "./config/environment.ts";
import { explainHomeError } from "./config/unusable-home.ts";
import { Output } from "./ui/output.ts";

tuneHeap();

// A reader that closes the pipe early, such as `head -1`, must not stop the tunnel.
for (const stream of [process.stdout, process.stderr]) {
  stream.on("error", (error) => {
    if (codeOf(error) !== "EPIPE") throw error;
  });
}

function usageFailure({ message }: CommanderError): Failure {
  const text = message
    .replace(/^error: /, "")
    .replaceAll("\n", " ")
    // The value of an unknown option may be a secret.
    .replace(/^(unknown option '[^=']*)=.*'/, "$1'");
  return new Failure("usage", text, "Add --help to see what the command takes.");
}

const { ownArgs } = splitArgv();
try {
  refuseConvertedPaths(ownArgs);
  const { words, warnings } = await applyEnvFiles(ownArgs);
  new Output({}).warnAll([...warnings, ...cloudflaredWarnings()]);
  const program = buildProgram();
  hideUnsetVariables(program);
  const rest = process.argv.slice(2 + ownArgs.length);
  if (process.argv.length === 2) {
    process.stderr.write(OVERVIEW);
    process.exitCode = 1;
  } else {
    await program.parseAsync([...inOwnWords(words, program), ...rest], { from: "user" });
  }
} catch (error) {
  const isHelp = error instanceof CommanderError && /help|version/i.test(error.code);
  process.exitCode = isHelp ? error.exitCode : 1;
  if (!isHelp) {
    const output = new Output({
      json: ownArgs.includes("--json") || isSwitchedOn("TUNNEL_JSON"),
      debug: ownArgs.includes("--debug") || isSwitchedOn("TUNNEL_DEBUG"),
    });
    const failure = error instanceof CommanderError ? usageFailure(error) : explainHomeError(error);
    output.fail(withPowerShellAdvice(failure, process.argv.slice(2)));
  }
}
