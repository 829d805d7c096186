import { readFile } from "node:fs/promises";
import { join } from "node:path";
import { ASSETS_DIRECTORY } from "./package-files.ts";

/** What a deployed edge gets from its `ASSETS` binding. A URL's path has no `..` left in it. */
export function readAsset(path: string): Promise<Buffer | undefined> {
  return readFile(join(ASSETS_DIRECTORY, path)).catch(() => undefined);
}
