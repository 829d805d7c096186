import type { Command, Option } from "commander";
import { formatTarget, parseTarget, type Target } from "../agent/target.ts";
import { Failure } from "../base/failure.ts";
import type { FlagHabit, Line, Meaning, TargetChanges } from "./habit.ts";
import { HABITS } from "./table.ts";

/** One argument of a command line, or one flag with its value. */
interface Item {
  words: string[];
  flag?: string;
  value?: string;
  habit?: FlagHabit;
}

function follow(typed: string, meaning: Meaning): Exclude<Meaning, { advice: string }> {
  if (!("advice" in meaning)) return meaning;
  throw new Failure("usage", `"${typed}" does not work the same way in Tunnel.`, meaning.advice);
}

/** Returns our words for another tool's command, or undefined if the line starts with none. */
export function translateCommand(words: string[]): string[] | undefined {
  for (const { typed, means } of HABITS.commands) {
    const found = typed.find((each) => each.split(" ").every((word, at) => word === words[at]));
    if (found) return [...follow(found, means).words, ...words.slice(found.split(" ").length)];
  }
  return undefined;
}

/** Puts our flags in place of other tools' flags. A line that has none stays as it is. */
export function translateFlags(words: string[], program: Command): string[] {
  let [command, rest] = [program, words];
  while (command.commands.length > 0) {
    const inner = command.commands.find((each) => each.name() === rest[0]);
    if (!inner) return words;
    [command, rest] = [inner, rest.slice(1)];
  }
  const name = pathOf(command);
  const items = itemsOf(rest, command);
  if (items.some(({ flag }) => flag === "--help" || flag === "-h")) return words;

  const firstArgument = items.find(({ flag }) => !flag)?.words ?? [];
  // cloudflared's flags may stand before its command, and then the line looks like `tunnel http`.
  if (name === "http" && firstArgument[0] === "run") translateCommand(firstArgument);

  const line = { command: name, hasArgument: items.some(isTarget) };
  const meanings = items.map((item) => follow(item.flag ?? "", meaningOf(item, line)));
  const translated = itemsOf(
    meanings.flatMap((each) => each.words),
    command,
  );
  refuseSecondValue(items, translated);

  const changes = meanings.reduce<TargetChanges>((all, each) => ({ ...all, ...each.target }), {});
  const hasChanges = Object.keys(changes).length > 0;
  const result = hasChanges ? withTarget(translated, changes) : translated;
  return [...name.split(" "), ...result.flatMap((item) => item.words)];
}

/** The command's name after `tunnel`, such as `service install`. */
const pathOf = (command: Command): string =>
  command.parent?.parent ? `${pathOf(command.parent)} ${command.name()}` : command.name();

const isTarget = ({ flag }: Item): boolean => !flag || flag === "--port" || flag === "-p";

const optionOf = (command: Command, flag: string | undefined): Option | undefined =>
  command.options.find(({ long, short }) => flag && (flag === long || flag === short));

const habitOf = (command: Command, flag: string): FlagHabit | undefined =>
  HABITS.flags.find(
    ({ typed, on }) => typed.includes(flag) && (on?.includes(pathOf(command)) ?? true),
  );

/** Older versions of ngrok write `-subdomain`, and localtunnel also takes `--localHost`. */
function usualSpelling(typed: string, command: Command): string {
  const long = typed
    .replace(/^-(?=[a-z][a-z-]{2})/, "--")
    .replaceAll(/(?<=[a-z])[A-Z]/g, (letter) => `-${letter.toLowerCase()}`);
  const isShortWithValue = optionOf(command, typed.slice(0, 2)) !== undefined;
  const isKnown = optionOf(command, long) ?? habitOf(command, long);
  return isKnown && !isShortWithValue ? long : typed;
}

/** The word after a flag that will be refused is taken as its value, so the error is about that flag. */
function isValue(word: string | undefined, habit: FlagHabit | undefined): boolean {
  if (typeof habit?.means === "function") return true;
  const isRefused = !habit || "advice" in habit.means;
  return isRefused && !word?.startsWith("-");
}

/** Groups the words as the command would, so that a value is never taken for a flag. */
function itemsOf(words: string[], command: Command): Item[] {
  const items: Item[] = [];
  const rest = [...words];
  for (let word = rest.shift(); word !== undefined; word = rest.shift()) {
    const [, typed, attached] = /^(-[^=]+)(?:=(.*))?$/s.exec(word) ?? [];
    if (!typed) {
      items.push({ words: [word] });
      continue;
    }
    const flag = usualSpelling(typed, command);
    const [option, habit] = [optionOf(command, flag), habitOf(command, flag)];
    const takesNext = option ? option.required : isValue(rest[0], habit);
    const next = takesNext && attached === undefined ? rest.splice(0, 1) : [];
    const value = attached ?? next[0];
    items.push({
      words: [word.replace(typed, flag), ...next],
      flag,
      value,
      // One of our own flags is a habit only through its value.
      habit: !option || (habit?.isOurs && value !== undefined) ? habit : undefined,
    });
  }
  return items;
}

function meaningOf({ words, flag, value, habit }: Item, line: Line): Meaning {
  if (!habit) return { words };
  const { means } = habit;
  if (typeof means === "function") {
    // A flag in its place means that the value was left out, and that flag must not be lost.
    if (value !== undefined && !value.startsWith("--")) return means(value, line);
    throw new Failure("usage", `${flag} needs a value.`);
  }
  if ("advice" in means || value === undefined || value === "true") return means;
  if (value === "false") return { words: [] };
  throw new Failure("usage", `${flag} takes only true or false.`);
}

/** ngrok takes several of these. Here the last would win, and the others would be lost. */
function refuseSecondValue(typed: Item[], translated: Item[]): void {
  for (const flag of ["--auth", "--config-file"]) {
    const countIn = (items: Item[]): number => items.filter((item) => item.flag === flag).length;
    if (countIn(translated) > Math.max(1, countIn(typed)))
      throw new Failure("usage", `Here that is ${flag}, which can be given only once.`);
  }
}

function withTarget(items: Item[], changes: TargetChanges): Item[] {
  const item = items.find(isTarget);
  const typed = item?.value ?? item?.words[0];
  if (typed === undefined) throw new Failure("invalid_target", "Give the app's port too.");
  const app = parseTarget(typed);
  const hostname = changes.hostname ?? app.hostname;
  const target = formatTarget({
    scheme: schemeOf(app, changes),
    hostname: /^[\da-f]*:[\da-f]*:[\da-f:]*$/i.test(hostname) ? `[${hostname}]` : hostname,
    port: app.port,
  });
  return items.map((each) => (each === item ? { words: [target] } : each));
}

function schemeOf({ scheme }: Target, changes: TargetChanges): Target["scheme"] {
  if (changes.isHttps || scheme === "https")
    return changes.isUnchecked ? "https+insecure" : "https";
  return changes.isHttp2 && scheme === "http" ? "h2c" : scheme;
}
