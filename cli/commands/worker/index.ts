import type { Command } from "commander";
import { restoreWorker, suspendWorker } from "../../../protocol/api/workers.ts";
import { printDone } from "../../ui/table.ts";
import { addressOf, checkedReference } from "../../workers/references.ts";
import { apiCommand, commandGroup } from "../api-command.ts";
import { listCommand, logsCommand, statusCommand } from "./inspect.ts";
import {
  createCommand,
  installCommand,
  rmCommand,
  startCommand,
  uninstallCommand,
} from "./set-up.ts";

export function workerCommands(): Command {
  return commandGroup("worker", "run a team's tunnel permanently, as a service", [
    createCommand(),
    installCommand(),
    listCommand(),
    startCommand(),
    statusCommand(),
    logsCommand(),
    rmCommand(),
    uninstallCommand(),
    statusChangeCommand("suspend", "disconnect a worker, and keep it off (admins)", suspendWorker),
    statusChangeCommand("restore", "undo a quarantine or a suspension", restoreWorker),
  ]);
}

function statusChangeCommand(
  verb: string,
  summary: string,
  route: typeof suspendWorker | typeof restoreWorker,
): Command {
  return apiCommand(
    { usage: `${verb} <name>`, summary, example: `worker ${verb} api` },
    async ({ edge, output, args: [text] }) => {
      const { api, id } = addressOf(edge, checkedReference(text));
      const worker = await api.call(route, { params: { id } });
      const name = worker.owner === edge.context ? worker.name : worker.subdomain;
      printDone(output, worker, `${worker.subdomain} is ${worker.status}.`);
      if (worker.status === "active")
        output.log("info", `Start its service again with: tunnel worker install ${name}`);
    },
  );
}
