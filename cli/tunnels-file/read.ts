import { basename, dirname, relative } from "node:path";
import { Failure } from "../base/failure.ts";
import { readIfPresent } from "../config/home.ts";
import {
  canonicalKey,
  normalKey,
  OPTION_KEYS,
  TOP_LEVEL_KEYS,
  unknownKey,
} from "../config/keys.ts";
import { importCommandFor, toolOf } from "../config/other-tools.ts";
import { decodeTextFile } from "../config/text-file.ts";
import { configPath, keyWarnings, readConfigIfReachable } from "../config/user-config.ts";
import { type YamlNode, YamlSource } from "../config/yaml-source.ts";
import { setOptionVariables } from "../options/option-variables.ts";
import { setSecretVariables } from "../options/secret-variables.ts";
import type { EdgeChoice } from "../profiles/choose-edge.ts";
import { readEntries } from "./entries.ts";
import type { Entry } from "./entry.ts";

export interface TunnelsFile {
  edge: EdgeChoice;
  entries: Entry[];
  /** These are about the file as a whole. Each tunnel has its own too. */
  warnings: string[];
}

/** Throws a `Failure` that names the line and the cause. */
export async function readTunnelsFile(path: string): Promise<TunnelsFile> {
  const bytes = await readIfPresent(path);
  if (!bytes) throw new Failure("no_config", `There is no file ${path}.`);
  const { root } = new YamlSource(basename(path), bytes);
  return readRoot(root, path, bytes).catch((error: unknown) => {
    const tool = toolOf(root);
    if (!tool || !(error instanceof Failure)) throw error;
    const command = importCommandFor(relative(".", path));
    const advice = `This looks like a config of ${tool}. Convert it with: ${command}`;
    throw new Failure(error.code, error.message, advice);
  });
}

async function readRoot(root: YamlNode, path: string, bytes: Buffer): Promise<TunnelsFile> {
  const fields = new Map(
    root.isMap ? root.entries().map(([key, value]) => [normalKey(key), value]) : [],
  );

  // The user's config has keys of its own, and chooses its edge in the usual way.
  const isUserConfig = path === configPath();
  for (const [key, value] of isUserConfig ? [] : fields) {
    const isKnown = Object.hasOwn(TOP_LEVEL_KEYS, key) || key.startsWith("x_");
    if (OPTION_KEYS.has(canonicalKey(key))) {
      const places = `put it in each tunnel, or at the top of ${configPath()} as a default`;
      throw value.error(`${key} is an option of a tunnel; ${places}`);
    }
    if (!isKnown) throw value.error(unknownKey(key, Object.keys(TOP_LEVEL_KEYS)));
  }
  const version = fields.get("version");
  if (version && version.text() !== "1")
    throw version.error("version: this Tunnel reads version 1");
  // An empty file is usually one that is being saved, so it must not stop all the tunnels.
  const tunnels = fields.get("tunnels");
  if (!tunnels?.isList && !tunnels?.isMap)
    throw (tunnels ?? root).error("tunnels: must be a list, such as: tunnels: [{ port: 3000 }]");

  const warnings = await keyWarnings(await readConfigIfReachable());
  const setting = (key: keyof EdgeChoice): YamlNode | undefined =>
    isUserConfig ? undefined : fields.get(key)?.labelled(key);
  const edge = {
    server: setting("server")?.text(),
    token: setting("token")?.secret(warnings),
    profile: setting("profile")?.text(),
    context: setting("context")?.text(),
  };
  const entries = await readEntries(tunnels, dirname(path));
  return {
    edge,
    entries,
    warnings: [...warnings, ...unreadVariables(entries, decodeTextFile(bytes))],
  };
}

/** A variable does not stand for an option here, because a file has many tunnels. */
function unreadVariables(entries: Entry[], source: string): string[] {
  const secrets = new Set<unknown>(entries.flatMap(({ spec }) => Object.values(spec.rules)));
  const passwords = setSecretVariables().filter(
    ({ option, variable }) => !option.isVariableReadLater && !secrets.has(process.env[variable]),
  );
  const others = setOptionVariables().filter(({ variable }) => !source.includes(`\${${variable}`));
  return [...passwords, ...others].map(
    ({ option, variable }) =>
      `${variable} is set, but is not used. To use it, give a tunnel ${normalKey(option.name)}: \${${variable}}`,
  );
}
