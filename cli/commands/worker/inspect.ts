import { existsSync } from "node:fs";
import type { Command } from "commander";
import { formatTarget, parseAnyTarget } from "../../agent/target.ts";
import { Failure, messageOf } from "../../base/failure.ts";
import { chooseEdge, type EdgeChoice } from "../../profiles/choose-edge.ts";
import { printFields, printList, shortTime } from "../../ui/table.ts";
import { readWorkerConfig, targetOf } from "../../workers/config.ts";
import { knownWorkers, localStatus, presenceOf } from "../../workers/overview.ts";
import {
  addressOf,
  checkedReference,
  isFullReference,
  localNameOf,
  requireLocalName,
} from "../../workers/references.ts";
import { belongsTo, findWorker, teamSlugOf } from "../../workers/register.ts";
import { launcherPathOf } from "../../workers/service/files.ts";
import { tryProgram } from "../../workers/service/programs.ts";
import { readState } from "../../workers/state.ts";
import { apiCommand, type ApiRun, localCommand } from "../api-command.ts";
import {
  accessColumn,
  backlogCell,
  backlogColumn,
  printRulesInForce,
  protectedFields,
  sheddingCell,
} from "../print-protections.ts";
import { type LogFlags, printLogs, withLogOptions } from "../service-options.ts";

const NONE = "The team has no workers. Create one with: tunnel worker install <name>";
const LOCAL_ONLY = "<local-only>";

export function listCommand(): Command {
  return apiCommand<{ all?: boolean }>(
    {
      usage: "list",
      summary: "list the team's workers",
      example: "worker list",
      options: (command) => command.option("--all", "with the quarantined ones"),
    },
    async ({ api, edge, output, flags }) => {
      teamSlugOf(edge);
      const rows = (await knownWorkers(api, edge))
        .filter(({ worker }) => flags.all || worker?.status !== "quarantined")
        .map((known) => {
          const { id, subdomain } = known.worker ?? known.config ?? {};
          return {
            name: known.name,
            id,
            subdomain,
            url: known.worker?.url ?? null,
            status: known.worker?.status ?? null,
            presence: presenceOf(known),
            ...protectedFields(known.worker),
          };
        });
      printList(
        output,
        rows,
        {
          NAME: (row) => row.name,
          ID: (row) => row.id,
          SUBDOMAIN: (row) => row.subdomain,
          STATUS: (row) => row.status,
          PRESENCE: (row) => row.presence,
          ...accessColumn(rows),
          ...backlogColumn(rows),
        },
        NONE,
      );
    },
  );
}

export function statusCommand(): Command {
  return apiCommand<EdgeChoice>(
    {
      usage: "status [name]",
      summary: "show how workers stand, on the edge and here",
      example: "worker status api",
    },
    (run) => (run.args[0] ? printDetail(run, checkedReference(run.args[0])) : printOverview(run)),
  );
}

async function printOverview({ api, edge, output }: ApiRun<unknown>): Promise<void> {
  teamSlugOf(edge);
  const rows = [];
  for (const { name, worker, config } of await knownWorkers(api, edge)) {
    const lastSeenAt = (worker && (await findWorker(api, worker.id)))?.lastSeenAt ?? null;
    const isAnothersName = !config && (await readWorkerConfig(name).catch(() => undefined));
    rows.push({
      name,
      server: worker?.status ?? LOCAL_ONLY,
      local: isAnothersName ? "none" : await localStatus(name),
      lastSeenAt,
      ...protectedFields(worker),
    });
  }
  printList(
    output,
    rows,
    {
      NAME: (row) => row.name,
      SERVER: (row) => row.server,
      LOCAL: (row) => row.local,
      "LAST SEEN": (row) => shortTime(row.lastSeenAt) ?? "never",
      ...accessColumn(rows),
      ...backlogColumn(rows),
    },
    NONE,
  );
}

/** Shows the local state even if the edge does not answer, because that is when it is needed. */
async function printDetail(
  { edge: current, output, flags }: ApiRun<EdgeChoice>,
  reference: string,
): Promise<void> {
  const localName = await localNameOf(reference);
  const saved = localName ? await readWorkerConfig(localName) : undefined;
  const edge =
    saved && (!flags.context || isFullReference(reference))
      ? await chooseEdge({ ...flags, context: saved.context }, output)
      : current;
  const config = saved && belongsTo(saved, edge) ? saved : undefined;
  let server = LOCAL_ONLY;
  const { api, id } = addressOf(edge, config?.id ?? reference);
  const worker = await findWorker(api, id).catch((error: unknown) => {
    if (!config) throw error;
    server = "unknown";
    output.log("warn", messageOf(error));
    return undefined;
  });
  const name = (worker ?? config)?.name;
  if (!name)
    throw new Failure("not_found", `There is no worker ${reference}, here or on the edge.`);
  const isAnothersName = !config && (await readWorkerConfig(name).catch(() => undefined));

  const state = config && (await readState(name));
  const runtime =
    config && existsSync(launcherPathOf(name))
      ? await tryProgram("/bin/sh", [launcherPathOf(name), "--version"])
      : undefined;
  const detail = {
    name,
    id: (worker ?? config)?.id,
    context: worker?.owner ?? edge.context,
    url: worker?.url ?? state?.url ?? null,
    target: config
      ? formatTarget(
          parseAnyTarget(
            targetOf({ ...config, ...(worker && { recordPort: worker.port }) }),
            config.options.proto,
          ),
        )
      : null,
    server: worker?.status ?? server,
    local: isAnothersName ? "none" : await localStatus(name),
    agents: worker?.agents ?? null,
    lastSeenAt: worker?.lastSeenAt ?? null,
    lastError: state?.lastError ?? null,
    runtimeProblem: runtime && !runtime.isSuccess ? runtime.problem : null,
    usage: worker?.usage ?? null,
    deletedAt: worker?.expiresAt ?? null,
    ...protectedFields(worker),
  };
  const { usage, lastError } = detail;
  printFields(output, detail, {
    Name: name,
    Id: detail.id,
    Context: detail.context,
    URL: detail.url,
    Target: detail.target,
    Server: detail.deletedAt
      ? `${detail.server}, until ${shortTime(detail.deletedAt)}`
      : detail.server,
    Local: detail.local,
    Runtime: detail.runtimeProblem,
    Connections: detail.agents,
    "Last seen": worker && (shortTime(detail.lastSeenAt) ?? "never"),
    "Last error": lastError && `${lastError.message} (${shortTime(lastError.time)})`,
    Usage:
      usage &&
      `${usage.requestsThisMonth}${usage.budget === null ? "" : ` of ${usage.budget}`} worker requests this month`,
    Webhooks: backlogCell(detail),
    History: sheddingCell(detail),
  });
  printRulesInForce(output, detail);
  for (const warning of worker?.warnings ?? []) output.log("warn", warning);
}

export function logsCommand(): Command {
  return localCommand<LogFlags>(
    {
      usage: "logs <name>",
      summary: "print the log of a worker's service",
      example: "worker logs api -f",
      options: withLogOptions,
    },
    async ({ output, args: [text], flags }) =>
      printLogs(await requireLocalName(text), flags, output),
  );
}
