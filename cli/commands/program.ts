import { Command } from "commander";
import { VERSION } from "../base/version.ts";
import { auditCommand, connectionsCommand, statsCommand } from "./activity.ts";
import { deployCommand } from "./deploy.ts";
import { capabilityCommands, grantCommands, peersCommand } from "./grants.ts";
import { inboxCommands } from "./history/inbox.ts";
import { inspectCommand } from "./history/inspect.ts";
import { listenCommand } from "./history/listen.ts";
import { replayCommand } from "./history/replay.ts";
import { requestCommands } from "./history/requests.ts";
import { domainCommands, subdomainCommands } from "./hostnames.ts";
import { httpCommand } from "./http.ts";
import { importCommand } from "./import.ts";
import { connectCommand, p2pCommand, socketCommand } from "./peers.ts";
import { redirectCommands } from "./redirects.ts";
import { serveCommand } from "./serve.ts";
import { serviceCommands } from "./service.ts";
import { openCommand, sessionCommands } from "./sessions.ts";
import { settingsCommands } from "./settings.ts";
import { setupCommand } from "./setup.ts";
import { shareCommands } from "./shares.ts";
import { loginCommand, logoutCommand, profileCommands, whoamiCommand } from "./sign-in.ts";
import { siteCommands } from "./sites.ts";
import { startCommand } from "./start.ts";
import { contextCommands, teamCommands } from "./teams.ts";
import { enrolCommands, tokenCommands } from "./tokens.ts";
import { completionCommand, doctorCommand, mcpCommand, updateCommand } from "./tools.ts";
import { tunnelRecordCommands } from "./tunnels.ts";
import { inviteCommands, plansCommand, userCommands } from "./users.ts";
import { workerCommands } from "./worker/index.ts";

/** The options that all commands share, with how many words each takes up. */
const SHARED_OPTION_WORDS: Record<string, number> = {
  "--json": 1,
  "--debug": 1,
  "--log-level": 2,
  "--server": 2,
  "--token": 2,
  "--profile": 2,
  "--context": 2,
};

export function buildProgram(): Command {
  const sections: Record<string, Command[]> = {
    "Opening tunnels:": [
      httpCommand(),
      socketCommand("tcp", "tcp 5432 --subdomain db"),
      socketCommand("udp", "udp 19132 --subdomain game --public"),
      p2pCommand(),
      connectCommand(),
      startCommand(),
      importCommand(),
      serviceCommands(),
      workerCommands(),
    ],
    "With no agent:": [siteCommands(), redirectCommands()],
    "Webhooks and history:": [
      inspectCommand(),
      requestCommands(),
      replayCommand(),
      listenCommand(),
      inboxCommands(),
    ],
    "Who and where:": [
      setupCommand(),
      loginCommand(),
      logoutCommand(),
      whoamiCommand(),
      openCommand(),
      profileCommands(),
      contextCommands(),
    ],
    "Managing tunnels:": [
      ...tunnelRecordCommands(),
      subdomainCommands(),
      domainCommands(),
      connectionsCommand(),
      peersCommand(),
      statsCommand(),
    ],
    "Managing access:": [
      shareCommands(),
      grantCommands(),
      capabilityCommands(),
      tokenCommands(),
      sessionCommands(),
      enrolCommands(),
      teamCommands(),
      userCommands(),
      inviteCommands(),
      plansCommand(),
      auditCommand(),
    ],
    "Operating an edge:": [serveCommand(), deployCommand(), settingsCommands()],
    "This CLI:": [doctorCommand(), updateCommand(), mcpCommand(), completionCommand()],
  };
  const program = new Command("tunnel")
    .description("A public URL for a local service, through your own Cloudflare account.")
    .version(VERSION)
    .enablePositionalOptions()
    .addHelpText("after", "\nExample:\n  tunnel 3000    (short for: tunnel http 3000)");
  for (const [heading, commands] of Object.entries(sections)) {
    for (const command of commands) program.addCommand(command.helpGroup(heading));
  }
  throwOnError(program);
  return program;
}

/** Makes commander throw, so that its errors are printed like any other failure. */
function throwOnError(command: Command): void {
  command.exitOverride().configureOutput({ outputError: () => {} });
  command.commands.forEach(throwOnError);
}

/**
 * `tunnel 3000` and `tunnel --port 3000` mean `tunnel http`, while a misspelt command stays an
 * error. Shared options may stand before a command as well as after it.
 */
export function expandShorthand(words: string[], program: Command): string[] {
  let start = 0;
  for (let word = words[0]; word?.startsWith("--"); word = words[start]) {
    const [option = "", value] = word.split("=");
    const length = SHARED_OPTION_WORDS[option];
    if (length === undefined) break;
    start += value === undefined ? length : 1;
  }
  const first = words[start] ?? "";
  const isCommand = program.commands.some((command) =>
    [command.name(), ...command.aliases()].includes(first),
  );
  if (isCommand) return [...words.slice(start), ...words.slice(0, start)];

  if (words.some((word) => /^--config-file(=|$)/.test(word))) return ["start", ...words];
  const isHttpOption =
    first.startsWith("-") && !["-h", "--help", "-V", "--version"].includes(first);
  return /^\d+$|:/.test(first) || isHttpOption ? ["http", ...words] : words.slice(start);
}
