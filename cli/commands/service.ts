import type { Command } from "commander";
import type { EdgeChoice } from "../profiles/choose-edge.ts";
import type { ObserverFlags } from "../run/observers.ts";
import type { OutputOptions } from "../ui/output.ts";
import { printDone } from "../ui/table.ts";
import { type InstallFlags, requireServiceManager } from "../workers/install.ts";
import { removeService } from "../workers/remove.ts";
import { serviceManager } from "../workers/service/manager.ts";
import { FILE_SERVICE } from "../workers/service/names.ts";
import { commandGroup, localCommand } from "./api-command.ts";
import { type LogFlags, printLogs, withLingerOptions, withLogOptions } from "./service-options.ts";
import { withEdgeOptions, withObserverOptions } from "./shared-options.ts";
import { configFileOption, findFile } from "./start.ts";

export function serviceCommands(): Command {
  return commandGroup("service", "run the tunnels in tunnels.yaml as one background service", [
    installCommand(),
    statusCommand(),
    logsCommand(),
    uninstallCommand(),
    runCommand(),
  ]);
}

function installCommand(): Command {
  return localCommand<EdgeChoice & ObserverFlags & InstallFlags & { configFile?: string }>(
    {
      usage: "install [names...]",
      summary: "have systemd or launchd run tunnel start, now and at every login",
      example: "service install",
      options: (command) => {
        withLingerOptions(command.addOption(configFileOption()));
        return withObserverOptions(withEdgeOptions(command));
      },
    },
    async ({ output, flags, command }) => {
      const manager = requireServiceManager("Have Task Scheduler run tunnel start.");
      const path = await findFile(flags.configFile);
      const { installFileService } = await import("../file-service/install.ts");
      const { printStatus, serviceStatus } = await import("../file-service/status.ts");
      await installFileService(manager, { path, names: command.args, flags }, output);
      const status = await serviceStatus();
      printStatus(output, status);
      if (status.tunnels.some(({ state }) => state === "refused")) process.exitCode = 1;
    },
  );
}

function statusCommand(): Command {
  return localCommand(
    {
      usage: "status",
      summary: "show the service, its files and its tunnels",
      example: "service status",
    },
    async ({ output }) => {
      const { printStatus, serviceStatus } = await import("../file-service/status.ts");
      printStatus(output, await serviceStatus());
    },
  );
}

function logsCommand(): Command {
  return localCommand<LogFlags>(
    {
      usage: "logs",
      summary: "print the service's log",
      example: "service logs -f",
      options: withLogOptions,
    },
    ({ output, flags }) => printLogs(FILE_SERVICE, flags, output),
  );
}

function uninstallCommand(): Command {
  return localCommand(
    { usage: "uninstall", summary: "stop and remove the service", example: "service uninstall" },
    async ({ output }) => {
      const manager = serviceManager();
      const serviceRemoved = manager?.pathOf(FILE_SERVICE) !== undefined;
      if (manager) await removeService(manager, FILE_SERVICE, output);
      const sentence = serviceRemoved ? "Removed the service." : "The service is not installed.";
      printDone(output, { serviceRemoved }, sentence);
    },
  );
}

function runCommand(): Command {
  return localCommand<OutputOptions>(
    { usage: "run", summary: "the command that systemd or launchd runs", example: "service run" },
    async ({ flags }) => (await import("../file-service/run.ts")).runFileService(flags),
  );
}
