import { existsSync } from "node:fs";
import { resolve } from "node:path";
import { type Command, Option } from "commander";
import { guardsOf } from "../../protocol/options/describe-rules.ts";
import { showRules } from "../../protocol/rule-sources.ts";
import { blockedWebhookWarnings } from "../agent/blocked-webhooks.ts";
import { idleSecretWarnings } from "../agent/rule-warnings.ts";
import { formatTarget } from "../agent/target.ts";
import { Failure } from "../base/failure.ts";
import { findOtherConfig, importCommandFor } from "../config/other-tools.ts";
import { configPath, readConfig } from "../config/user-config.ts";
import type { EdgeChoice } from "../profiles/choose-edge.ts";
import type { ObserverFlags } from "../run/observers.ts";
import { printList } from "../ui/table.ts";
import { localCommand } from "./api-command.ts";
import { withEdgeOptions, withObserverOptions } from "./shared-options.ts";

interface StartFlags extends EdgeChoice, ObserverFlags {
  configFile?: string;
  check?: boolean;
  schema?: boolean;
  plain?: boolean;
}

export const configFileOption = (): Option =>
  new Option("--config-file <file>", "the file (default: ./tunnels.yaml, else your config)").env(
    "TUNNEL_CONFIG_FILE",
  );

export function startCommand(): Command {
  return localCommand<StartFlags>(
    {
      usage: "start [names...]",
      summary: "run the tunnels in tunnels.yaml, and follow its changes",
      example: "start web api",
      options: (command) => {
        command
          .addOption(configFileOption())
          .option("--check", "check the file and list its tunnels, without starting them")
          .option("--schema", "print the file's JSON Schema");
        return withObserverOptions(withEdgeOptions(command)).option(
          "--plain",
          "print lines, even on a terminal",
        );
      },
    },
    async ({ output, flags, command }) => {
      if (flags.schema)
        return output.json((await import("../tunnels-file/json-schema.ts")).tunnelsFileSchema());
      const path = await findFile(flags.configFile);
      if (!flags.check)
        return (await import("../tunnels-file/run.ts")).runTunnelsFile(
          path,
          command.args,
          flags,
          output,
        );

      const [{ readTunnelsFile }, { selectEntries }] = await Promise.all([
        import("../tunnels-file/read.ts"),
        import("../tunnels-file/plan.ts"),
      ]);
      const file = await readTunnelsFile(path);
      const entries = selectEntries(file, command.args);
      for (const warning of file.warnings) output.warnOnce(warning);
      for (const { name, spec } of entries) {
        for (const warning of spec.warnings ?? []) output.warnOnce(warning);
        const rules = showRules(spec.rules);
        for (const warning of blockedWebhookWarnings([{ source: "agent", rules }]))
          output.warnOnce(`${name}: ${warning}`);
        for (const warning of idleSecretWarnings(spec.webhookSecrets ?? [], [rules]))
          output.warnOnce(`${name}: ${warning} Rules saved on the edge were not checked.`);
      }
      const rows = entries.map(({ name, spec }) => ({
        name,
        target: formatTarget(spec.target),
        subdomain: spec.name ?? null,
        hasPassword: guardsOf(spec.rules).includes("password"),
      }));
      printList(
        output,
        rows,
        {
          NAME: (row) => row.name,
          TARGET: (row) => row.target,
          SUBDOMAIN: (row) => row.subdomain,
          PASSWORD: (row) => (row.hasPassword ? "yes" : "no"),
        },
        "The file is valid, and has no tunnels.",
      );
    },
  );
}

export async function findFile(given: string | undefined): Promise<string> {
  const nearby = given ?? ["tunnels.yaml", "tunnels.yml"].find((name) => existsSync(name));
  if (nearby) return resolve(nearby);
  if ((await readConfig()).tunnels !== undefined) return configPath();
  const other = findOtherConfig();
  throw new Failure(
    "no_config",
    `There is no tunnels.yaml here, and no tunnels: in ${configPath()}.`,
    other
      ? `Create one, or convert another tool's config with: ${importCommandFor(other)}`
      : "Create one that holds, for a start: tunnels: [{ port: 3000 }]",
  );
}
