import { existsSync, readFileSync } from "node:fs";
import { homedir } from "node:os";
import { join } from "node:path";
import { homePath, writePrivateFile } from "../../config/home.ts";
import { namesOf } from "./names.ts";
import { tryProgram } from "./programs.ts";

// systemd starts before any shell, so its XDG_CONFIG_HOME may differ from the one that we see.

const folderIn = (configHome: string | undefined): string =>
  join(configHome || join(homedir(), ".config"), "systemd/user");

/** This file holds the unit's path, so that a shell that cannot reach systemd finds it too. */
const notePathOf = (name: string): string => homePath("services", name, "unit-path");

export const noteUnitPath = (name: string, path: string): Promise<void> =>
  writePrivateFile(notePathOf(name), path);

/** Lists the copies of a service's unit. Earlier versions left no note, and followed the shell. */
export function existingUnitPaths(name: string): string[] {
  const noted = existsSync(notePathOf(name)) ? [readFileSync(notePathOf(name), "utf8")] : [];
  const usual = [folderIn(process.env.XDG_CONFIG_HOME), folderIn(undefined)].map((folder) =>
    join(folder, namesOf(name).systemdUnit),
  );
  return [...new Set([...noted, ...usual])].filter((path) => existsSync(path));
}

/** Asks the running systemd where it looks for the user's units. */
export async function unitPathFor(name: string): Promise<string> {
  const { stdout } = await tryProgram("systemctl", ["--user", "show", "--property=UnitPath"]);
  return join(ownFolderIn(splitWords(stdout.replace(/^UnitPath=/, ""))), namesOf(name).systemdUnit);
}

/** The list starts with the user's folder plus `.control`. An old systemd may leave that out. */
function ownFolderIn(searched: string[]): string {
  const [first] = searched;
  if (first?.endsWith("/systemd/user.control")) return first.replace(/\.control$/, "");
  const shellFolder = folderIn(process.env.XDG_CONFIG_HOME);
  return searched.includes(shellFolder) ? shellFolder : folderIn(undefined);
}

/** systemctl puts a word with special characters in double quotes, as a shell would need it. */
function splitWords(text: string): string[] {
  return Array.from(
    text.matchAll(/"((?:\\.|[^"\\])*)"|\S+/g),
    ([word, quoted]) => quoted?.replaceAll(/\\(.)/g, "$1") ?? word,
  );
}
