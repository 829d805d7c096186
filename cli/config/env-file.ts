import { readFile, stat } from "node:fs/promises";
import { Failure, messageOf } from "../base/failure.ts";
import { decodeTextFile } from "./text-file.ts";
import { checkSecretText, fillVariables } from "./variables.ts";

// Node's parser and dotenv skip a line that they cannot read, and cut a value at its first `#`.
// Either could drop or shorten a password without a word, so this file has a strict parser.

const BLANK_LINE = /[^\S\n]*(?:#.*)?(?:\n|$)/y;
const NAME = /[^\S\n]*(?:export[^\S\n]+)?([A-Za-z_][\w.-]*)[^\S\n]*(?:=|(?=\n|$))/y;
const QUOTED = /[^\S\n]*(?:"((?:[^"\\]|\\[^])*)"|'([^']*)')/y;
const UNQUOTED = /(?![^\S\n]*["'`‘“])(.*?)(?=[^\S\n]#|\n|$)/y;
const ESCAPES: Record<string, string> = { n: "\n", '"': '"', "\\": "\\" };

export interface Assignment {
  name: string;
  text: string;
  /** A value in single quotes is used as it is typed. */
  isLiteral: boolean;
  /** The file and the line, for an error. */
  place: string;
}

const invalid = (place: string, problem: string): Failure =>
  new Failure("invalid_env_file", `${place}: ${problem}`);

/** No error quotes the file, because any part of it may be a secret. */
export function parseEnvFile(path: string, source: string): Assignment[] {
  const assignments: Assignment[] = [];
  let position = 0;
  let line = 1;
  const take = (pattern: RegExp): RegExpExecArray | null => {
    pattern.lastIndex = position;
    const match = pattern.exec(source);
    position += match?.[0].length ?? 0;
    line += (match?.[0].split("\n").length ?? 1) - 1;
    return match;
  };

  while (position < source.length) {
    if (take(BLANK_LINE)) continue;
    const place = `${path}, line ${line}`;
    const [, name] = take(NAME) ?? [];
    if (!name) throw invalid(place, "write NAME=value, or start a comment with #.");
    const [, double, single] = take(QUOTED) ?? [];
    const unescaped = double?.replaceAll(/\\(.)/g, (whole, mark: string) => ESCAPES[mark] ?? whole);
    const text = unescaped ?? single ?? take(UNQUOTED)?.[1]?.trim();
    if (text === undefined || !take(BLANK_LINE))
      throw invalid(place, `put the whole value of ${name} between two straight quotes.`);
    if (text.includes("\uFFFD") || text.includes("\0"))
      throw invalid(place, "save the file as UTF-8.");
    assignments.push({ name, text, isLiteral: single !== undefined, place });
  }
  return assignments;
}

async function readEnvFile(path: string): Promise<Assignment[]> {
  const bytes = await readFile(path).catch((cause: unknown) => {
    const message = `Cannot read the env file ${path}: ${messageOf(cause)}`;
    throw new Failure("invalid_env_file", message, undefined, { cause });
  });
  // Node reads the argument of --env-file too, before this program starts, and empties a pipe.
  if (bytes.length === 0 && (await stat(path)).isFIFO())
    throw invalid(path, "the pipe is empty. Name a pipe with TUNNEL_ENV_FILE, not --env-file.");
  const assignments = parseEnvFile(path, decodeTextFile(bytes));
  const seen = new Set<string>();
  for (const { name, place } of assignments.filter(isOwn)) {
    if (seen.has(name))
      throw invalid(place, `${name} is set twice. Keep one, and put commas in a list.`);
    seen.add(name);
  }
  return assignments;
}

const isOwn = ({ name }: Assignment): boolean => name.startsWith("TUNNEL_");

function valueOf(assignment: Assignment, warnings: string[]): string {
  const { text, isLiteral, place } = assignment;
  if (isLiteral) return text;
  try {
    const wayToKeep = " To keep the text as it is, put it in single quotes.";
    const warning = isOwn(assignment) && checkSecretText(text, wayToKeep);
    if (warning) warnings.push(`${place}: the value ${warning}`);
    return fillVariables(text);
  } catch (error) {
    if (isOwn(assignment)) throw invalid(place, messageOf(error));
    // The file may be the app's too, and the app has its own rules for its variables.
    return text;
  }
}

/**
 * Sets the files' variables, and returns their names. A variable that has a value already keeps it,
 * and a later file wins over an earlier one.
 */
export async function loadEnvFiles(paths: string[], warnings: string[]): Promise<string[]> {
  const loaded = new Set<string>();
  for (const path of paths) {
    const assignments = await readEnvFile(path);
    if (assignments.length === 0) warnings.push(`The env file ${path} sets no variables.`);
    for (const assignment of assignments) {
      const { name } = assignment;
      if (process.env[name]?.trim() && !loaded.has(name)) continue;
      process.env[name] = valueOf(assignment, warnings);
      loaded.add(name);
    }
  }
  return [...loaded];
}
