import { type Command, Option } from "commander";
import { getTunnelBacklog } from "../../protocol/api/backlogs.ts";
import { listRegions, type Region } from "../../protocol/api/status.ts";
import * as tunnels from "../../protocol/api/tunnels.ts";
import { inboxAfterClose } from "../../protocol/options/describe-backlogs.ts";
import type { Protocol } from "../../protocol/protocols.ts";
import { collect } from "../api/api.ts";
import { Failure } from "../base/failure.ts";
import { integerFrom } from "../options/arguments.ts";
import type { TunnelFlags } from "../options/flags.ts";
import { ruleChangesFrom } from "../options/rule-flags.ts";
import {
  creationWarnings,
  newSecretWarnings,
  readBefore,
  removalWarnings,
  unusedSecretWarnings,
  webhookWarnings,
  withSavedVerify,
} from "../options/saved-rules.ts";
import {
  agentFlag,
  clearRulesOption,
  givenFlags,
  namedFlags,
  secretVariableFlags,
  withRuleOptions,
} from "../options/tunnel-options.ts";
import { printDone, printList } from "../ui/table.ts";
import { apiCommand, type ApiRun } from "./api-command.ts";
import {
  confirmErasure,
  deletedSentence,
  type ErasureFlags,
  withYesOption,
} from "./confirm-erasure.ts";
import { printTunnel, printTunnels } from "./print-tunnels.ts";

interface RecordFlags {
  proto?: Protocol;
  clearRules?: boolean;
  clearUnknownRules?: boolean;
  description?: string;
  port?: number;
  enable?: boolean;
  disable?: boolean;
}

function withRecordOptions(command: Command): Command {
  command
    .option("--description <text>", "what it is for, in up to 200 characters")
    .option(
      "--port <port>",
      "the local port that its agent is expected to use",
      integerFrom(1, 65_535),
    )
    .addOption(agentFlag("proto"))
    .addOption(new Option("--disable", "keep agents off it").conflicts("enable"));
  return command;
}

function changesFrom(flags: RecordFlags, given: TunnelFlags): tunnels.TunnelChanges {
  const { description, port, enable, disable, clearRules } = flags;
  const rules = ruleChangesFrom({ ...given, clearRules });
  return { description, port, protocol: given.proto, enabled: disable ? false : enable, rules };
}

/** A password's variable counts only in an `edit` that names no change, because that can mean nothing else. */
function editedFlags(flags: RecordFlags, command: Command): TunnelFlags {
  const named = namedFlags(command);
  const { description, port, enable, disable, clearRules } = flags;
  if (flags.clearUnknownRules) return named;
  const changes = [description, port, enable, disable, clearRules, ...Object.values(named)];
  return changes.every((change) => change === undefined) ? secretVariableFlags(command) : named;
}

async function edit({
  api,
  output,
  args: [id],
  flags,
  command,
}: ApiRun<RecordFlags>): Promise<void> {
  const named = { ...editedFlags(flags, command), clearRules: flags.clearRules };
  const changesRules = Object.values(ruleChangesFrom(named)).some((rule) => rule !== undefined);
  const needsBefore = changesRules || named.webhookSecret || flags.clearUnknownRules;
  const before = needsBefore ? await readBefore(api, id) : "none";
  if (before === "hidden" && named.webhookSecret && !named.verify)
    throw new Failure("usage", "This token may not read the saved rules, so give --verify too.");
  const body = changesFrom(
    flags,
    typeof before === "string" ? named : withSavedVerify(named, before.rules),
  );
  const unknown = typeof before === "string" ? [] : (before.rules.unknownRules ?? []);
  // An older edge refuses this field, and never lists unknown rules.
  const clearUnknownRules =
    flags.clearUnknownRules ?? (unknown.length > 0 ? flags.clearRules : undefined);
  const tunnel = await api.call(tunnels.updateTunnel, {
    params: { id },
    body: { ...body, clearUnknownRules },
  });
  printTunnel(output, tunnel);
  output.warnAll([
    ...(clearUnknownRules ? unknown.map((key) => `Removed the unknown rule ${key}`) : []),
    ...removalWarnings(before, tunnel),
    ...newSecretWarnings(named, before),
    ...unusedSecretWarnings(named, tunnel),
    ...webhookWarnings(tunnel),
  ]);
}

export function tunnelRecordCommands(): Command[] {
  return [
    apiCommand<{ all?: boolean }>(
      {
        usage: "list",
        summary: "list the context's tunnels",
        example: "list",
        options: (command) => command.option("--all", "everyone's (admins)"),
      },
      async ({ api, output, flags: { all = false } }) => {
        const query = { all: String(all) };
        printTunnels(output, await collect(api.each(tunnels.listTunnels, { query })), all);
      },
    ),

    apiCommand<RecordFlags & { region?: Region }>(
      {
        usage: "create [name]",
        summary: "create a tunnel ahead of its agent",
        example: 'create staging --port 8080 --description "The staging API"',
        options: (command) =>
          withRuleOptions(withRecordOptions(command.addOption(agentFlag("region")))),
      },
      async ({ api, output, args: [name], flags, command }) => {
        const given = givenFlags(command);
        const body = {
          ...changesFrom(flags, given),
          subdomain: name || undefined,
          region: flags.region,
        };
        const tunnel = await api.call(tunnels.createTunnel, { body });
        printTunnel(output, tunnel);
        output.warnAll(creationWarnings(given, tunnel));
        output.log(
          "info",
          `Serve it with: tunnel ${tunnel.protocol} ${tunnel.port ?? 3000} --subdomain ${tunnel.name}`,
        );
      },
    ),

    apiCommand(
      { usage: "show <tunnel>", summary: "show a tunnel, by name or id", example: "show staging" },
      async ({ api, output, args: [id] }) => {
        const { lastSeenAt } = await api.call(tunnels.getTunnelStatus, { params: { id } });
        printTunnel(output, {
          ...(await api.call(tunnels.getTunnel, { params: { id } })),
          lastSeenAt,
        });
      },
    ),

    apiCommand<RecordFlags>(
      {
        usage: "edit <tunnel>",
        summary: "change a tunnel; a variable (env) is read only if no flag names a change",
        example: "edit staging --rate-limit 600",
        options: (command) =>
          withRuleOptions(
            withRecordOptions(command.option("--enable", "let agents serve it again")),
          )
            .addOption(clearRulesOption())
            .addOption(
              new Option(
                "--clear-unknown-rules",
                "remove the saved rules that only a later edge knows",
              ).helpGroup("Options:"),
            ),
      },
      edit,
    ),

    apiCommand(
      {
        usage: "close <tunnel>",
        summary: "make a tunnel's agents exit; its name is kept, and its inbox stays on",
        example: "close staging",
      },
      async ({ api, output, args: [id] }) => {
        const tunnel = await api.call(tunnels.closeTunnel, { params: { id } });
        printDone(output, tunnel, `Closed ${tunnel.name}.`);
        output.warnAll(inboxAfterClose(tunnel));
      },
    ),

    apiCommand<ErasureFlags>(
      {
        usage: "rm <tunnel>",
        summary: "delete a tunnel with its history and inbox, and free its names",
        example: "rm staging",
        options: withYesOption,
      },
      async ({ api, output, args: [id], flags }) => {
        await confirmErasure(id, flags, () => api.call(getTunnelBacklog, { params: { id } }));
        const result = await api.call(tunnels.deleteTunnel, { params: { id } });
        printDone(output, result, deletedSentence(id, result));
      },
    ),

    apiCommand(
      { usage: "regions", summary: "list the regions for --region", example: "regions" },
      async ({ api, output }) => {
        printList(
          output,
          (await api.call(listRegions)).items,
          { ID: (region) => region.id, NAME: (region) => region.name },
          "",
        );
      },
    ),
  ];
}
