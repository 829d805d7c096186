import { type Command, Option } from "commander";
import { formatTarget, parseAnyTarget } from "../../agent/target.ts";
import { Api } from "../../api/api.ts";
import { integerFrom } from "../../options/arguments.ts";
import {
  clearRulesOption,
  givenFlags,
  namedFlags,
  variableFlags,
  withTunnelOptions,
} from "../../options/tunnel-options.ts";
import { chooseEdge, type EdgeChoice } from "../../profiles/choose-edge.ts";
import type { ObserverFlags } from "../../run/observers.ts";
import type { Output } from "../../ui/output.ts";
import { type Cell, printDone, printFields } from "../../ui/table.ts";
import { readWorkerConfig, targetOf } from "../../workers/config.ts";
import { type InstallFlags, installWorker, requireServiceManager } from "../../workers/install.ts";
import {
  checkedReference,
  findByFullReference,
  isFullReference,
  localNameOf,
  nameInContext,
  requireLocalName,
} from "../../workers/references.ts";
import { createWorker, type Registered, type Registration } from "../../workers/register.ts";
import { type Removed, type RemoveFlags, removeWorker } from "../../workers/remove.ts";
import { runWorker } from "../../workers/run.ts";
import { serviceManager } from "../../workers/service/manager.ts";
import { apiCommand, type ApiRun, localCommand } from "../api-command.ts";
import { printRulesInForce } from "../print-protections.ts";
import { withLingerOptions } from "../service-options.ts";
import { withEdgeOptions, withObserverOptions } from "../shared-options.ts";

interface TargetFlags {
  port?: number;
  target?: string;
}
type RegisterFlags = TargetFlags & {
  description?: string;
  clearRules?: boolean;
  rotateToken?: boolean;
};

const givenTarget = ({ port, target }: TargetFlags): string | undefined =>
  port?.toString() ?? target;

function withWorkerOptions(command: Command): Command {
  command
    .optionsGroup("App:")
    .option(
      "--port <port>",
      "the local port (default: the one on its record, else 3000)",
      integerFrom(1, 65_535),
    )
    .addOption(
      new Option(
        "--target <target>",
        "host:port, a URL, a ./folder, or none for routes only",
      ).conflicts("port"),
    );
  return withTunnelOptions(command);
}

function registrationOf({
  api,
  edge,
  output,
  args: [name],
  flags,
  command,
}: ApiRun<RegisterFlags>): Registration {
  const { description, clearRules, rotateToken } = flags;
  return {
    api,
    edge,
    output,
    name: nameInContext(edge, name),
    target: givenTarget(flags),
    flags: { ...namedFlags(command), description, clearRules, rotateToken },
    variables: variableFlags(command),
  };
}

/** A subdomain or an id also says which team the worker is in. */
async function inWorkersTeam<Flags>(run: ApiRun<Flags>): Promise<ApiRun<Flags>> {
  const worker = await findByFullReference(run.edge, run.args[0]);
  if (!worker) return run;
  const edge = { ...run.edge, context: worker.owner };
  return { ...run, edge, api: new Api(edge), args: [worker.name, ""] };
}

function printWorker(
  output: Output,
  { worker, config }: Registered,
  more: object = {},
  fields: Record<string, Cell> = {},
): void {
  const { id, name, subdomain, url } = worker;
  const target = formatTarget(parseAnyTarget(targetOf(config), config.options.proto));
  const { context } = config;
  printFields(
    output,
    { id, name, context, subdomain, url, target, ...more },
    { Id: id, Context: context, Subdomain: subdomain, URL: url, Target: target, ...fields },
  );
}

export function createCommand(): Command {
  return apiCommand<RegisterFlags>(
    {
      usage: "create <name>",
      summary: "register a worker in the team, and save its config here",
      example: "worker create api --port 8080",
      options: (command) =>
        withWorkerOptions(
          command.option("--description <text>", "what it is for").addOption(clearRulesOption()),
        ),
    },
    async (run) => {
      const registered = await createWorker(registrationOf(run));
      printWorker(run.output, registered);
      printRulesInForce(run.output, registered.worker);
      const { name } = registered.worker;
      run.output.log(
        "info",
        `Run it with tunnel worker start ${name}, or as a service with tunnel worker install ${name}.`,
      );
    },
  );
}

export function installCommand(): Command {
  return apiCommand<RegisterFlags & InstallFlags>(
    {
      usage: "install <name>",
      summary: "create a worker if need be, and run it as a systemd or launchd service",
      example: "worker install api --port 8080",
      options: (command) =>
        withWorkerOptions(
          withLingerOptions(command)
            .option("--description <text>", "what it is for")
            .option("--rotate-token", "revoke its service tokens on every other machine")
            .addOption(clearRulesOption()),
        ),
    },
    async (run) => {
      const {
        service,
        state: _state,
        ...registered
      } = await installWorker(registrationOf(await inWorkersTeam(run)), run.flags);
      printWorker(run.output, registered, { service }, { Service: service.path });
    },
  ).hook("preAction", () => void requireServiceManager());
}

export function startCommand(): Command {
  return localCommand<TargetFlags & ObserverFlags & { supervised?: boolean }>(
    {
      usage: "start <name>",
      summary: "run a worker in the foreground",
      example: "worker start api",
      options: (command) =>
        withObserverOptions(
          withWorkerOptions(
            command.option("--supervised", "log to its file, and exit with 0 on a final refusal"),
          ),
        ),
    },
    async ({ args: [text], flags, command }) =>
      runWorker({
        name: await requireLocalName(text),
        target: givenTarget(flags),
        given: givenFlags(command),
        flags,
      }),
  );
}

const withRemoveOptions = (command: Command): Command =>
  withEdgeOptions(
    command.option(
      "--delete-on-server",
      "quarantine its record too; it can be restored for 30 days",
    ),
  );

function printRemoved(output: Output, removed: Removed): void {
  const { name, serviceRemoved, configRemoved, quarantined } = removed;
  const done = [
    serviceRemoved && "removed its service",
    configRemoved && "removed its config",
    quarantined && "quarantined its record for 30 days",
  ].filter(Boolean);
  printDone(
    output,
    removed,
    done.length > 0 ? `${name}: ${done.join(", ")}.` : `${name}: there was nothing to remove.`,
  );
}

/** Removes what this machine has of a worker, and says what became of its record. */
async function remove(
  text: string,
  flags: RemoveFlags,
  what: "config" | "service too",
  output: Output,
): Promise<Removed> {
  const reference = checkedReference(text);
  const name = await localNameOf(reference);
  const config = name ? await readWorkerConfig(name).catch(() => undefined) : undefined;
  // Without a config, only the edge knows which team an id is in.
  const worker =
    !name && flags.deleteOnServer
      ? await findByFullReference(await chooseEdge(flags, output), reference)
      : undefined;
  const context = worker?.owner ?? (isFullReference(reference) ? config?.context : flags.context);
  const deleteOnServer = flags.deleteOnServer && Boolean(name ?? worker);
  const removed = await removeWorker(
    name ?? reference,
    { ...flags, context, deleteOnServer },
    name ? what : "config",
    output,
  );
  printRemoved(output, removed);
  if (!flags.deleteOnServer && removed.configRemoved) {
    // Without its config, only the id says which team the worker is in.
    const command = `tunnel worker rm ${config?.id ?? reference} --delete-on-server`;
    output.log(
      "info",
      `Its record on the edge remains, with its name. To delete it, run: ${command}`,
    );
  }
  return removed;
}

export function rmCommand(): Command {
  return localCommand<RemoveFlags & EdgeChoice>(
    {
      usage: "rm <name>",
      summary: "remove a worker's config from this machine",
      example: "worker rm api",
      options: withRemoveOptions,
    },
    async ({ output, args: [text], flags }) => {
      const { name } = await remove(text, flags, "config", output);
      if (isFullReference(name)) return;
      const level = serviceManager()?.isInstalled(name) ? "warn" : "info";
      output.log(
        level,
        `This does not stop a service. To do that, run: tunnel worker uninstall ${name}`,
      );
    },
  );
}

export function uninstallCommand(): Command {
  return localCommand<RemoveFlags>(
    {
      usage: "uninstall <name>",
      summary: "stop a worker's service, and remove it and its config",
      example: "worker uninstall api --delete-on-server",
      options: (command) => withRemoveOptions(command.option("--force", "carry on past failures")),
    },
    async ({ output, args: [text], flags }) => {
      const removed = await remove(text, flags, "service too", output);
      if (removed.failures.length > 0)
        output.log("error", `${removed.failures.length} of the steps failed:`);
      for (const failure of removed.failures) output.log("error", `  ${failure}`);
    },
  );
}
