import type { Command } from "commander";
import { distance } from "fastest-levenshtein";
import { isForCloudflared, readSwitchVariable, readVariable } from "../config/environment.ts";
import { guardVariables } from "../options/option-variables.ts";

// These steps come before the command line is parsed, because the parser reads variables.

/** Loads the env files. Returns the command line without `--env-file`, and any warnings. */
export async function applyEnvFiles(
  words: string[],
): Promise<{ words: string[]; warnings: string[] }> {
  const [paths, others, warnings]: [string[], string[], string[]] = [[], [], []];
  const unread = [...words];
  for (let word = unread.shift(); word !== undefined; word = unread.shift()) {
    if (word.startsWith("--env-file=")) paths.push(word.slice("--env-file=".length));
    else if (word === "--env-file" && unread.length > 0) paths.push(...unread.splice(0, 1));
    else others.push(word);
  }
  const fromVariable = readVariable("TUNNEL_ENV_FILE");
  if (paths.length === 0 && fromVariable) paths.push(fromVariable);
  if (paths.length === 0) return { words, warnings };

  const loaded = await (await import("../config/env-file.ts")).loadEnvFiles(paths, warnings);
  // A child inherits the variables, and may run where the path leads nowhere.
  delete process.env.TUNNEL_ENV_FILE;
  return { words: others, warnings: [...warnings, ...loaded.flatMap(uselessVariableWarnings)] };
}

function uselessVariableWarnings(name: string): string[] {
  if (name === "NODE_EXTRA_CA_CERTS")
    return [`${name} has no effect in an env file, because Node reads it as it starts.`];
  const guards = guardVariables();
  // A short name allows only one slip, or TUNNEL_PATH would be taken for TUNNEL_AUTH.
  const isNear = (guard: string): boolean =>
    distance(guard, name.toUpperCase()) <= (guard.length > 13 ? 2 : 1);
  const meant = guards.includes(name) ? undefined : guards.find(isNear);
  return meant ? [`The env file sets ${name}, which Tunnel does not read. Use ${meant}.`] : [];
}

/**
 * Keeps the parser from variables that it would misread: an empty one, one that is cloudflared's, and
 * a switch that is set to false. An empty password is still read, so that it is refused.
 */
export function hideUnsetVariables(command: Command, guards = guardVariables()): void {
  for (const option of command.options) {
    const { envVar } = option;
    if (!envVar || !(envVar in process.env) || guards.includes(envVar)) continue;
    const value = option.isBoolean() ? readSwitchVariable(envVar) : readVariable(envVar);
    if (!value) option.envVar = undefined;
  }
  for (const each of command.commands) hideUnsetVariables(each, guards);
}

export const cloudflaredWarnings = (): string[] =>
  Object.keys(process.env)
    .filter(isForCloudflared)
    .map((name) => `${name} is ignored, because its value is for cloudflared.`);
