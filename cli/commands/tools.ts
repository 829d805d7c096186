import { type Command, Option } from "commander";
import { durationUpTo } from "../options/arguments.ts";
import type { EdgeChoice } from "../profiles/choose-edge.ts";
import type { UpdateFlags } from "../update/update.ts";
import { localCommand } from "./api-command.ts";
import { completionScript } from "./completion.ts";
import { withEdgeOptions } from "./shared-options.ts";

export function mcpCommand(): Command {
  return localCommand<EdgeChoice & { printConfig?: boolean }>(
    {
      usage: "mcp",
      summary: "serve tunnels and their traffic to an AI agent, by MCP over stdio",
      example: "mcp --profile work",
      options: (command) =>
        withEdgeOptions(
          command.option("--print-config", "print the config for an MCP client, with full paths"),
        ),
    },
    async ({ flags, output }) => {
      if (flags.printConfig)
        (await import("../mcp/client-config.ts")).printClientConfig(flags, output);
      else await (await import("../mcp/server.ts")).serveMcp(flags, output);
    },
  );
}

export function doctorCommand(): Command {
  return localCommand<EdgeChoice & { slow?: number }>(
    {
      usage: "doctor",
      summary: "check this machine and its edge, and say how to fix what fails",
      example: "doctor --json > report.json",
      options: (command) =>
        withEdgeOptions(
          command.addOption(
            new Option(
              "--slow [duration]",
              "also hold a request and an idle WebSocket open this long",
            )
              .argParser(durationUpTo("1h"))
              .preset("130s"),
          ),
        ),
    },
    async ({ flags, output }) => (await import("../doctor/doctor.ts")).runDoctor(flags, output),
  );
}

export function updateCommand(): Command {
  return localCommand<EdgeChoice & UpdateFlags>(
    {
      usage: "update",
      summary: "install the CLI that the edge serves, and restart this machine's workers on it",
      example: "update --check",
      options: (command) =>
        withEdgeOptions(
          command
            .option("--check", "only say whether there is an update")
            .option("--force", "install it even if it is older")
            .addOption(
              new Option(
                "--workers-only",
                "install nothing, and only restart workers on this CLI",
              ).conflicts("check"),
            ),
        ),
    },
    async ({ flags, output }) => (await import("../update/update.ts")).runUpdate(flags, output),
  );
}

export function completionCommand(): Command {
  return localCommand(
    {
      usage: "completion <shell>",
      summary: "print the completion script for bash, zsh or fish",
      example: "completion fish > ~/.config/fish/completions/tunnel.fish",
    },
    async ({ args: [shell], output, command }) => {
      const script = completionScript(shell, command.parent ?? command);
      if (output.isJson) output.json({ shell, script });
      else output.line(script);
    },
  );
}
