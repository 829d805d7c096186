import { opendir, realpath } from "node:fs/promises";
import { dirname } from "node:path";
import type { Route } from "../agent/routes.ts";
import type { AnyTarget } from "../agent/target.ts";
import { codeOf, Failure, messageOf } from "../base/failure.ts";
import { isInside } from "../base/folder-rules.ts";
import { userHome } from "../config/home.ts";

interface Targets {
  target: AnyTarget;
  routes: Route[];
}

function foldersOf({ target, routes }: Targets): string[] {
  const targets = [target, ...routes.map((route) => route.target)];
  return targets.flatMap((each) => (each.scheme === "file" ? [each.path] : []));
}

export async function requireFolders(targets: Targets): Promise<void> {
  for (const path of foldersOf(targets)) {
    const folder = await opendir(path).catch((cause: unknown) => {
      const problems: Record<string, string> = {
        ENOENT: "there is no such folder",
        ENOTDIR: "it is not a folder",
      };
      const problem = problems[codeOf(cause) ?? ""] ?? messageOf(cause);
      throw new Failure("invalid_folder", `Cannot share ${path}: ${problem}.`);
    });
    await folder.close();
  }
}

/** Warns of each folder that probably holds much more than the user means to share. */
export async function folderWarnings(targets: Targets): Promise<string[]> {
  const resolved = (path: string): Promise<string> => realpath(path).catch(() => path);
  const warnings: string[] = [];
  for (const path of foldersOf(targets)) {
    const real = await resolved(path);
    const isRoot = dirname(real) === real;
    if (!isRoot && !isInside(real, await resolved(userHome()))) continue;
    const what = isRoot ? "the whole disk" : "your whole home folder";
    warnings.push(
      `Sharing ${path} shares ${what}: visitors can list and read every file but dotfiles.`,
    );
  }
  return warnings;
}
