import { Client } from "@modelcontextprotocol/client";
import { StdioClientTransport } from "@modelcontextprotocol/client/stdio";
import type { Command } from "commander";
import { buildProgram } from "../../cli/commands/program.ts";
import { tunnelsFileSchema } from "../../cli/tunnels-file/json-schema.ts";
import { portablePattern } from "../../protocol/formats/patterns.ts";
import { CLI_PATH } from "../harness/cli.ts";

// What programs rely on, as one fact a line. A later release may add lines, and may lose none.

function commandFacts(command: Command, path: string): string[] {
  const own = [
    path,

    ...command.registeredArguments.map(
      ({ required }, index) => `${path} argument ${index + 1}${required ? "" : " (optional)"}`,
    ),
    ...command.options.flatMap(({ long, short, required, optional, envVar, argChoices = [] }) =>
      [
        required ? "<value>" : optional ? "[value]" : "",
        ...(short ? [`is also ${short}`] : []),
        ...(envVar ? [`from ${envVar}`] : []),
        ...(argChoices.length > 0 ? [`one of ${argChoices.join(" ")}`] : []),
      ].map((fact) => `${path} ${long} ${fact}`.trim()),
    ),
  ];
  return [
    ...own,
    ...command.commands.flatMap((each) =>
      [each.name(), ...each.aliases()].flatMap((name) => commandFacts(each, `${path} ${name}`)),
    ),
  ];
}

export function cliFacts(): string[] {
  const keys = Object.keys(Object(tunnelsFileSchema()).definitions.tunnel.properties);
  return [...commandFacts(buildProgram(), "tunnel"), ...keys.map((key) => `tunnels.yaml ${key}`)];
}

/** The released facts that no longer hold. A choice may gain values, and an argument may become optional. */
export function lostFacts(released: string[], current: string[]): string[] {
  const expand = (fact: string) => {
    const [subject, choices] = fact.split(" one of ");
    return (
      choices?.split(" ").map((choice) => `${subject} ${choice}`) ?? [
        fact,
        fact.replace(" (optional)", ""),
      ]
    );
  };
  const held = new Set(current.flatMap(expand));
  return released.flatMap(expand).filter((fact) => !held.has(fact));
}

export async function mcpTools() {
  const client = new Client({ name: "test", version: "1" });
  await client.connect(
    new StdioClientTransport({ command: process.execPath, args: [CLI_PATH, "mcp"] }),
  );
  const { tools } = await client.listTools().finally(() => client.close());
  return Object.fromEntries(
    tools.map(({ name, inputSchema, outputSchema }) => [name, { inputSchema, outputSchema }]),
  );
}

const PROSE = new Set(["description", "summary", "info", "title"]);
const INPUTS = new Set(["requestBody", "parameters", "inputSchema"]);
const BOUNDS = /^(max|exclusiveMax|min|exclusiveMin)[a-zA-Z]*$/;

/** Up to 0.2.0, some patterns matched nothing, and a query's flag had a default of the wrong type. */
function corrected(schema) {
  if (typeof schema.pattern === "string")
    return { ...schema, pattern: portablePattern(schema.pattern) };
  if (schema.type === "string" && schema.default === false) return { ...schema, default: "false" };
  return schema;
}

/** Where a JSON Schema, or a document that holds some, breaks a client of the released one. */
export function breaks(released: unknown, current: unknown, path = "", isInput = false): string[] {
  if (typeof released !== "object" || released === null) return released === current ? [] : [path];
  if (typeof current !== "object" || current === null) return [path];
  if (Array.isArray(released)) {
    const items: unknown[] = Object.values(current);
    return released.flatMap((item, index) =>
      items.some((each) => breaks(item, each, "", isInput).length === 0)
        ? []
        : [`${path}/${index}`],
    );
  }
  const [before, after] = [corrected(Object(released)), Object(current)];
  const areKeywords = !path.endsWith("/properties");
  const newlyRequired =
    isInput && areKeywords && Array.isArray(after.required)
      ? after.required.filter((name) => !before.required?.includes(name))
      : [];
  return [
    ...newlyRequired.map((name) => `${path}/required/${name}`),
    ...Object.keys(before).flatMap((key) => {
      if (areKeywords && (PROSE.has(key) || (isInput && key === "required" && after[key] !== true)))
        return [];
      const isWider = key.toLowerCase().includes("max")
        ? !(after[key] < before[key])
        : !(after[key] > before[key]);
      if (
        areKeywords &&
        isInput &&
        (key === "required" ? Array.isArray(before[key]) : BOUNDS.test(key) && isWider)
      )
        return [];
      return breaks(before[key], after[key], `${path}/${key}`, isInput || INPUTS.has(key));
    }),
  ];
}
