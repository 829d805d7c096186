import { type Command, Option } from "commander";
import { integerFrom } from "../options/arguments.ts";
import { LOG_LEVELS } from "../ui/output.ts";

/** Adds the options of `OutputOptions`, which every command has. */
export function withOutputOptions(command: Command): Command {
  return command
    .optionsGroup("Output:")
    .addOption(new Option("--json", "print JSON, for scripts").env("TUNNEL_JSON"))
    .addOption(
      new Option("--log-level <level>", "how much to print")
        .choices(LOG_LEVELS)
        .default("info")
        .env("TUNNEL_LOG_LEVEL"),
    )
    .addOption(new Option("--debug", "print everything, with stack traces").env("TUNNEL_DEBUG"));
}

/** Adds the options of `EdgeChoice`. */
export function withEdgeOptions(command: Command): Command {
  return command
    .optionsGroup("Edge:")
    .addOption(new Option("--server <url>", "the edge to use").env("TUNNEL_SERVER"))
    .addOption(new Option("--token <token>", "the credential for it").env("TUNNEL_TOKEN"))
    .addOption(new Option("--profile <name>", "a saved edge").env("TUNNEL_PROFILE"))
    .addOption(new Option("--context <context>", "personal or team:<slug>").env("TUNNEL_CONTEXT"))
    .option(
      "--env-file <file>",
      "read variables from this file; repeatable (env: TUNNEL_ENV_FILE)",
    );
}

export function withStatusOption(command: Command): Command {
  return command
    .optionsGroup("Output:")
    .addOption(
      new Option("--status-port <port>", "serve /health, /status and /requests on loopback")
        .argParser(integerFrom(0, 65_535))
        .env("TUNNEL_STATUS_PORT"),
    );
}

/** Adds the options of `ObserverFlags`. */
export function withObserverOptions(command: Command): Command {
  return withStatusOption(command).addOption(
    new Option("--log-file <path>", "append each exchange to a file, as a line of JSON").env(
      "TUNNEL_LOG_FILE",
    ),
  );
}
