import { existsSync, globSync, readFileSync } from "node:fs";
import { dirname, join } from "node:path";
import type { Command, Option } from "commander";
import { expect, test } from "vitest";
import { inOwnWords } from "../cli/commands/own-words.ts";
import { buildProgram, expandShorthand } from "../cli/commands/program.ts";
import { OPTION_KEYS, OWN_KEYS, TOP_LEVEL_KEYS } from "../cli/config/keys.ts";
import { variablesOf } from "../cli/options/option-variables.ts";
import { Settings } from "../protocol/api/settings.ts";
// These tests check the manual against the code. `npm test -- test/docs -u` rewrites docs/cli.md.
import { VISITOR_ERRORS } from "../protocol/errors.ts";
import { ROOT } from "./harness/scratch.ts";

const read = (path: string) => readFileSync(join(ROOT, path), "utf8");
const PAGES = globSync(["*.md", "docs/*.md", "plugin/**/*.md"], { cwd: ROOT });
const program = buildProgram();

const leavesOf = (command: Command, path: string): [string, Command][] =>
  command.commands.length === 0
    ? [[path, command]]
    : command.commands.flatMap((each) => leavesOf(each, `${path} ${each.name()}`));

function helpOf(command: Command): string {
  let text = "";
  command.configureOutput({ writeOut: (piece) => (text += piece) }).outputHelp();
  return text;
}
const examplesOf = (command: Command) =>
  helpOf(command)
    .split(/^Examples?:\n/m)[1]
    ?.trimEnd()
    .replaceAll(/^ {2}/gm, "");

/** Sets of options that many commands share. Each is listed once. */
const SHARED = ["Edge:", "Output:", "Tunnel:", "App:", "Visitors:", "Webhooks:"];
const keyOf = ({ flags, description }: Option) => flags + description;

function cliReference(): string {
  const leaves = leavesOf(program, "tunnel");
  const all = leaves.flatMap(([, { options }]) => options);
  const isShared = (option: Option) =>
    SHARED.includes(option.helpGroupHeading ?? "") &&
    all.filter((other) => keyOf(other) === keyOf(option)).length > 2;
  const cell = (text: string) => text.replaceAll("|", "\\|");
  const table = (options: readonly Option[]) =>
    options.length === 0
      ? []
      : [
          [
            "| Option | |",
            "| --- | --- |",
            ...options.map(
              (option) =>
                `| \`${cell(option.flags)}\` | ${cell(program.createHelp().optionDescription(option)).replaceAll(/[<*]/g, "\\$&")} |`,
            ),
          ].join("\n"),
        ];
  const shared = [
    ...new Map(all.filter(isShared).map((option) => [keyOf(option), option])).values(),
  ];
  const sharedOf = ({ options }: Command) =>
    SHARED.flatMap((heading) => {
      const own = options.filter(
        (option) =>
          isShared(option) &&
          option.helpGroupHeading === heading &&
          !/json|debug|log-level/.test(option.flags),
      );
      const link = `[${heading.slice(0, -1)}](#${heading.slice(0, -1).toLowerCase()}-options)`;
      const isWhole =
        own.length === shared.filter(({ helpGroupHeading }) => helpGroupHeading === heading).length;
      return own.length === 0
        ? []
        : [isWhole ? link : `${link} (${own.map(({ long }) => `\`${long}\``).join(", ")})`];
    });
  const sections = Map.groupBy(program.commands, (command) => command.helpGroup());
  return [
    "# CLI reference",
    "This page is generated from the commands' own help. Every command takes `--json`, `--log-level` and `--debug`. [Configuration](configuration.md) has the variables and files.",
    ...[...sections].flatMap(([heading, commands]) => [
      `## ${heading.slice(0, -1)}`,
      ...commands
        .flatMap((top) => leavesOf(top, `tunnel ${top.name()}`))
        .flatMap(([path, command]) => [
          `### \`${`${path} ${command.usage().replace("[options]", "").trim()}`.trim()}\``,
          [
            command.description(),
            ...command.aliases().map((alias) => `Also \`${alias}\`.`),
            ...(sharedOf(command).length > 0
              ? [`Shared options: ${sharedOf(command).join(", ")}.`]
              : []),
          ].join(" "),
          `\`\`\`sh\n${examplesOf(command)}\n\`\`\``,
          ...table(command.options.filter((option) => !isShared(option) && !option.hidden)),
        ]),
    ]),
    "## Shared options",
    ...SHARED.flatMap((heading) => [
      `### ${heading.slice(0, -1)} options`,
      ...table(shared.filter(({ helpGroupHeading }) => helpGroupHeading === heading)),
    ]),
  ].join("\n\n");
}

test("every command has an example, and docs/cli.md is its help", async () => {
  expect(
    leavesOf(program, "tunnel")
      .filter(([, command]) => !examplesOf(command))
      .map(([path]) => path),
  ).toEqual([]);
  await expect(`${cliReference()}\n`).toMatchFileSnapshot(join(ROOT, "docs/cli.md"));
});

test.for(PAGES)("the commands and flags in %s exist", (page) => {
  const lines = [...read(page).matchAll(/(?:^|`|npx |\$\()tunnel ([a-z\d-][^`\n|>#)]*)/gm)].map(
    ([, line = ""]) => line.split(" -- ")[0]?.trim() ?? "",
  );
  const unknown = lines.filter((line) => {
    // Only that guide may show other tools' flags.
    const expand = page.endsWith("from-ngrok.md") ? inOwnWords : expandShorthand;
    const words = expand(line.split(/ +/), program);
    let command = program;
    for (const word of words) {
      const next = command.commands.find((each) => [each.name(), ...each.aliases()].includes(word));
      if (!next && command.commands.length > 0 && !word.startsWith("-")) return true;
      if (!next) break;
      command = next;
    }
    const flags = leavesOf(command, "").flatMap(([, { options }]) =>
      options.map(({ long }) => long),
    );
    return words.some(
      (word) =>
        /^--[a-z]/.test(word) && ![...flags, "--help", "--version"].includes(word.split("=")[0]),
    );
  });
  expect(unknown).toEqual([]);
});

test.for(PAGES)("the links in %s lead somewhere", (page) => {
  const anchorsOf = (path: string) =>
    [...read(path).matchAll(/^#+ (.*)/gm)].map(([, title = ""]) =>
      title
        .toLowerCase()
        .replaceAll(/[^\w -]/g, "")
        .replaceAll(" ", "-"),
    );
  const broken = [...read(page).matchAll(/\]\((?!http)([^)#]*)(?:#([^)]*))?\)/g)].filter(
    ([, file, anchor]) => {
      const path = file ? join(dirname(page), file) : page;
      return !existsSync(join(ROOT, path)) || (anchor && !anchorsOf(path).includes(anchor));
    },
  );
  expect(broken.map(([link]) => link)).toEqual([]);
});

const missingFrom = (page: string, names: Iterable<string>) =>
  [...new Set(names)].filter((name) => !new RegExp(`\`${name}[\`=]`).test(read(page)));

test("the references name every variable, key, setting and error", () => {
  const source = globSync(["cli/**/*.ts", "protocol/options/*.ts"], { cwd: ROOT })
    .filter((path) => !path.endsWith(".test.ts"))
    .map(read)
    .join("");
  const variables = [
    ...source.matchAll(/(?<=env\.|env\(\s*"|env: |variable: ")TUNNEL_[A-Z_]+/g),
  ].map(([name]) => name);
  const documented = [...read("docs/configuration.md").matchAll(/TUNNEL_[A-Z_]+/g)].map(
    ([name]) => name,
  );
  expect(missingFrom("docs/configuration.md", variables)).toEqual([]);
  const known = source + [...OPTION_KEYS.values()].flatMap(variablesOf).join();
  expect(documented.filter((name) => !known.includes(name))).toEqual([]);
  expect(
    missingFrom("docs/tunnels-file.md", [
      ...OPTION_KEYS.keys(),
      ...Object.keys({ ...OWN_KEYS, ...TOP_LEVEL_KEYS }),
    ]),
  ).toEqual([]);
  const settings = Object.entries(Settings.parse({})).flatMap(([key, value]) =>
    ["history", "inbox", "sites", "retention", "openMode"].includes(key)
      ? Object.keys(value).map((inner) => `${key}.${inner}`)
      : [],
  );
  expect(missingFrom("docs/configuration.md", settings)).toEqual([]);
  expect(missingFrom("docs/limits.md", Object.keys(VISITOR_ERRORS))).toEqual([]);
});

test("the architecture page has every folder, and the README every page", () => {
  const folders = globSync(["{cli,durable-objects,worker/src}/*/"], { cwd: ROOT });
  expect(
    missingFrom(
      "docs/architecture.md",
      folders.map((folder) => `${folder.split("/").at(-1)}/`),
    ),
  ).toEqual([]);
  expect(
    PAGES.filter((page) => page.startsWith("docs/") && !read("README.md").includes(`(${page})`)),
  ).toEqual([]);
});
