import { labelOf } from "../agent/routes.ts";
import { anchorTarget, localPortOf, NO_TARGET } from "../agent/target.ts";
import { codeOf } from "../base/failure.ts";
import {
  KEY_ALIASES,
  LOST_RULES_KEY,
  normalKey,
  OPTION_KEYS,
  OWN_KEYS,
  unknownKey,
} from "../config/keys.ts";
import type { YamlNode } from "../config/yaml-source.ts";
import type { Defaults } from "../options/defaults.ts";
import { InvalidOption, requireApplicable, TunnelFlags } from "../options/flags.ts";
import { rulesFrom } from "../options/rule-flags.ts";
import { folderWarnings } from "../options/shared-folders.ts";
import { specFrom, type TunnelSpec } from "../options/tunnel-spec.ts";
import { readOption } from "../options/yaml-option.ts";
import { checkedContext } from "../profiles/choose-edge.ts";

/** One tunnel of the file. */
export interface Entry {
  name: string;
  /** Whether the file gives it that name. If so, a made-up URL follows the name and not the target. */
  isNamed: boolean;
  context: string | undefined;
  spec: TunnelSpec;
}

const KNOWN_KEYS = [...Object.keys(OWN_KEYS), ...OPTION_KEYS.keys(), ...Object.keys(KEY_ALIASES)];

/** Reads one tunnel. `nodeOf` finds one of its keys, for an error that involves other tunnels. */
export async function readEntry(
  node: YamlNode,
  mapKey: string | undefined,
  {
    directory,
    defaults,
    takesNames,
  }: { directory: string; defaults: Defaults; takesNames: boolean },
): Promise<{ entry: Entry; nodeOf: (key: string) => YamlNode }> {
  const fields = readFields(node);
  const own = (key: keyof typeof OWN_KEYS): string | undefined =>
    fields.get(key)?.labelled(key).text().trim();
  const nodeOf = (key: string): YamlNode => fields.get(key) ?? node;

  const [port, target] = [own("port"), own("target")];
  const typed = port ?? target ?? (fields.has("route") ? NO_TARGET : undefined);
  if (typed === undefined || (port !== undefined && target !== undefined))
    throw node.error("give either port or target");
  if (port !== undefined && !(/^\d+$/.test(port) && Number(port) >= 1 && Number(port) <= 65_535)) {
    throw nodeOf("port").error(`port must be between 1 and 65535, not "${port.slice(0, 20)}"`);
  }

  const warnings: string[] = [];
  const given = readFlags(fields, directory, warnings);
  const flags = { ...given, ...(await defaults.valuesFor(given, { takesNames }, warnings)) };
  try {
    requireApplicable(flags);
    rulesFrom(flags);
  } catch (error) {
    throw nodeOf(error instanceof InvalidOption ? normalKey(error.option) : "verify").errorFrom(
      error,
    );
  }
  const anchored = nodeOf("target").withLine(() => anchorTarget(typed, directory));
  const spec = await specFrom(anchored, flags).catch((error: unknown) => {
    if (error instanceof InvalidOption) throw nodeOf(normalKey(error.option)).errorFrom(error);
    if (codeOf(error) === "invalid_ca_file") throw nodeOf("ca_file").errorFrom(error);
    throw nodeOf(flags.proto === "p2p" ? "secret" : "target").errorFrom(error);
  });
  warnings.push(...(await folderWarnings(spec)));
  const [name, context] = [own("name") || mapKey, own("context")];
  const entry = {
    name: name ?? defaultName(spec),
    isNamed: name !== undefined,
    context: context && nodeOf("context").withLine(() => checkedContext(context)),
    spec: { ...spec, warnings },
  };
  return { entry, nodeOf };
}

function defaultName(spec: TunnelSpec): string {
  const port = localPortOf(spec.target);
  if (port === undefined) return labelOf(spec);
  return `:${port}${spec.target.scheme === "udp" ? "/udp" : ""}`;
}

function readFields(node: YamlNode): Map<string, YamlNode> {
  const fields = new Map<string, YamlNode>();
  for (const [typed, value] of node.entries()) {
    const normal = normalKey(typed);
    if (normal === LOST_RULES_KEY) {
      const fix = `add a rule in its place, such as require_login: true, and delete ${normal}`;
      throw value.error(`this tunnel lost an access rule when it was imported; ${fix}`);
    }
    if (!KNOWN_KEYS.includes(normal)) throw value.error(unknownKey(typed, KNOWN_KEYS));
    const key = KEY_ALIASES[normal] ?? normal;
    if (fields.has(key)) throw value.error(`${key} is given twice`);
    fields.set(key, value);
  }
  return fields;
}

function readFlags(
  fields: Map<string, YamlNode>,
  directory: string,
  warnings: string[],
): TunnelFlags {
  const values = [...OPTION_KEYS].flatMap(([key, option]) => {
    const node = fields.get(key)?.labelled(key);
    return node ? [[option.name, readOption(option, node, directory, warnings)]] : [];
  });
  return TunnelFlags.parse(Object.fromEntries(values));
}
