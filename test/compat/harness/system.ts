import { spawnSync } from "node:child_process";
import { existsSync } from "node:fs";
import { delimiter, join, resolve } from "node:path";

export const COMPAT_ROOT = join(import.meta.dirname, "..");

/** Debian's own, which is the one that sees `python3-django`. */
export const PYTHON = "/usr/bin/python3";

const INSTALL = "On Debian, run test/compat/install-system-packages.sh.";

export function findChromium(): string {
  const name = process.env.CHROMIUM || "chromium";
  const directories = name.includes("/") ? ["."] : (process.env.PATH ?? "").split(delimiter);
  const path = directories.map((directory) => resolve(directory, name)).find(existsSync);
  if (path) return path;
  throw new Error(`Chromium was not found as "${name}". Set CHROMIUM to its path. ${INSTALL}`);
}

export function djangoVersion(): string {
  const { status, stdout } = spawnSync(PYTHON, ["-m", "django", "--version"], { encoding: "utf8" });
  if (status === 0) return stdout.trim();
  throw new Error(`${PYTHON} cannot import Django. ${INSTALL}`);
}
