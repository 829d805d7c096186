import type { Command } from "commander";
import * as z from "zod";
import * as routes from "../../protocol/api/settings.ts";
import { readSetting, unitOfSetting } from "../../protocol/formats/setting-units.ts";
import { KiB } from "../../protocol/limits.ts";
import { readBody } from "../api/edge-errors.ts";
import { Failure, messageOf } from "../base/failure.ts";
import { printable } from "../ui/printable.ts";
import { printDone } from "../ui/table.ts";
import { apiCommand, commandGroup } from "./api-command.ts";

// A later edge has more settings, and these commands need to know none of them.
const AnySettings = z.record(z.string(), z.unknown());
const getSettings = { ...routes.getSettings, result: AnySettings };
const updateSettings = { ...routes.updateSettings, result: AnySettings };

/** Lists every value with its dotted key. */
function flatten(value: unknown, key = ""): [key: string, value: unknown][] {
  if (typeof value !== "object" || value === null || Array.isArray(value)) return [[key, value]];
  const entries = Object.entries(value).flatMap(([name, inner]) =>
    flatten(inner, key ? `${key}.${name}` : name),
  );
  return entries.length > 0 ? entries : [[key, {}]];
}

const patchFor = (key: string, value: unknown): Record<string, unknown> => {
  const [first = "", ...rest] = key.split(".");
  return { [first]: rest.reduceRight((inner, name) => ({ [name]: inner }), value) };
};

/** Parses JSON. Any other text is taken as a string, so that words need no quotes. */
function parseValue(text: string): unknown {
  try {
    return JSON.parse(text);
  } catch {
    return text;
  }
}

/** A size or a number of days may have a unit, as in 256MiB or 2w. */
function valueFor(key: string, text: string): unknown {
  const [value, unit] = [parseValue(text), unitOfSetting(key)];
  if (!unit || typeof value !== "string") return value;
  try {
    return readSetting(key, unit, value);
  } catch (error) {
    throw new Failure("invalid_request", `${key} cannot be "${value}".`, messageOf(error));
  }
}

export function settingsCommands(): Command {
  const get = apiCommand(
    {
      usage: "get [key]",
      summary: "print all settings, or those under a key",
      example: "settings get openMode",
    },
    async ({ api, output, args: [key] }) => {
      const settings = await api.call(getSettings);
      const value = key
        .split(".")
        .filter(Boolean)
        .reduce<unknown>(
          (outer, name) => Object.entries(outer ?? {}).find(([each]) => each === name)?.[1],
          settings,
        );
      if (value === undefined)
        throw new Failure(
          "not_found",
          `The setting "${key}" is unknown, or has no value.`,
          "See them all with: tunnel settings",
        );
      if (output.isJson) return output.json(value);
      for (const [name, leaf] of flatten(value, key))
        output.line(printable(`${name} = ${JSON.stringify(leaf)}`));
    },
  );

  return commandGroup("settings", "read and change the edge's settings (admins)", [
    apiCommand(
      {
        usage: "set <key> <value>",
        summary: "change a setting; the value - is read from stdin",
        example: "settings set retention.auditDays 365",
      },
      async ({ api, output, args: [key, given] }) => {
        const value =
          given === "-" ? String(await readBody(process.stdin, 64 * KiB)).trim() : given;
        printDone(
          output,
          await api.call(updateSettings, { body: patchFor(key, valueFor(key, value)) }),
          `Set ${key}.`,
        );
      },
    ),
    apiCommand(
      {
        usage: "unset <key>",
        summary: "restore a setting's default",
        example: "settings unset openMode",
      },
      async ({ api, output, args: [key] }) => {
        printDone(
          output,
          await api.call(updateSettings, { body: patchFor(key, null) }),
          `Restored the default of ${key}.`,
        );
      },
    ),
  ]).addCommand(get.alias("list"), { isDefault: true });
}
