import { spawnSync } from "node:child_process";
import { join } from "node:path";

export const COMPAT_ROOT = join(import.meta.dirname, "..");

/** Debian's own, which is the one that sees `python3-django`. */
export const PYTHON = "/usr/bin/python3";

const INSTALL = "On Debian, run test/compat/install-system-packages.sh.";

export function djangoVersion(): string {
  const { status, stdout } = spawnSync(PYTHON, ["-m", "django", "--version"], { encoding: "utf8" });
  if (status === 0) return stdout.trim();
  throw new Error(`${PYTHON} cannot import Django. ${INSTALL}`);
}
