import type { Worker } from "../../protocol/api/workers.ts";
import { AGENT_OPTIONS } from "../../protocol/options/agent-options.ts";
import { appliesTo, OPTIONS } from "../../protocol/options/options.ts";
import { loadDefaults } from "../options/defaults.ts";
import { claimsName, type TunnelFlags } from "../options/flags.ts";
import { ruleVariableWarnings } from "../options/option-variables.ts";
import {
  kindOf,
  newSecretWarnings,
  removalWarnings,
  unusedSecretWarnings,
  webhookWarnings,
  withSavedVerify,
} from "../options/saved-rules.ts";
import { readWorkerConfig, type WorkerConfig } from "./config.ts";
import type { Registration } from "./register.ts";

// Which options `worker create` and `worker install` save, apart from those that are named.

type Flags = Registration["flags"];

/** A new worker takes variables and defaults. It saves them, as its service reads neither. */
export async function flagsOfNew({
  name,
  flags,
  variables,
}: Registration): Promise<{ flags: Flags; warnings: string[] }> {
  const given = { ...variables, ...flags };
  const known = { ...(await readWorkerConfig(name))?.options, ...given };
  const warnings = ruleVariableWarnings(variables);
  const values = await (
    await loadDefaults(known)
  ).valuesFor(known, { takesNames: false }, warnings);
  return { flags: { ...given, ...values }, warnings };
}

/** On another machine the local config is new, so it takes the variables that change no record. */
export async function flagsOfExisting(
  { name, flags, variables }: Registration,
  found: Worker,
): Promise<Flags> {
  const local = Object.entries((await readWorkerConfig(name)) ? {} : variables).filter(
    ([option, value]) =>
      Object.hasOwn(AGENT_OPTIONS, option) &&
      option !== "proto" &&
      appliesTo(flags.proto ?? kindOf(found), option) &&
      !claimsName(option, value),
  );
  return { ...Object.fromEntries(local), ...withSavedVerify(flags, found.rules) };
}

/** Says what installing again removed, and what it did not use. */
export async function changeWarnings(
  named: Flags,
  { found, saved }: { found: Worker; saved: WorkerConfig | undefined },
  worker: Worker,
  options: TunnelFlags,
): Promise<string[]> {
  const routes = (saved?.options.route ?? []).filter((route) => !options.route?.includes(route));
  // A p2p worker with no saved secret has taken the variable's.
  const used = saved?.options.secret ? named : { ...named, secret: options.secret };
  return [
    ...removalWarnings(found, worker),
    ...routes.map((route) => `Removed --route ${route}`),
    ...newSecretWarnings(named, found),
    ...unusedSecretWarnings(used, worker, OPTIONS),
    ...webhookWarnings(worker),
    ...(await loadDefaults(options)).missingFrom(kindOf(worker), worker.rules),
  ];
}
