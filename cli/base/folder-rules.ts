import { isAbsolute, relative, sep } from "node:path";
import { isHiddenName } from "../../protocol/api/sites.ts";
import { isSystemFile } from "../../protocol/system-files.ts";

/**
 * Says why an entry of a site or a shared folder is not published, or nothing if it is. `real` is
 * its path with links resolved, and `trail` holds the real paths of the folders that led to it.
 */
export function reasonToSkip(
  name: string,
  real: string | undefined,
  root: string,
  trail: string[],
): string | undefined {
  if (isHiddenName(name)) return "it is a dotfile";
  if (isSystemFile(name)) return "it is a system file";
  if (/\p{Cc}/u.test(name)) return "its name has a control character";
  if (real === undefined) return "it is a broken link";
  if (!isInside(root, real)) return "it links outside the folder";
  const realNames = relative(root, real).split(sep);
  if (realNames.some(isHiddenName)) return "it links to a dotfile";
  if (realNames.some(isSystemFile)) return "it links to a system file";
  return trail.includes(real) ? "it links to a folder above it" : undefined;
}

/** A folder counts as inside itself. */
export function isInside(folder: string, path: string): boolean {
  const within = relative(folder, path);
  return within.split(sep)[0] !== ".." && !isAbsolute(within);
}
