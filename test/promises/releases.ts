import { existsSync, readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";

/** A folder for each released version. */
export const RELEASES = join(import.meta.dirname, "releases");

/** The releases that recorded this file. */
export const recorded = (file: string) =>
  readdirSync(RELEASES)
    .map((version) => ({ version, path: join(RELEASES, version, file) }))
    .filter(({ path }) => existsSync(path));

export const readJson = (path: string) => JSON.parse(readFileSync(path, "utf8"));
