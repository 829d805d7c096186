import { existsSync } from "node:fs";
import { mkdir, mkdtemp, rm, writeFile } from "node:fs/promises";
import { dirname, join, resolve, sep } from "node:path";
import { gunzipSync } from "node:zlib";
import { parseTar } from "nanotar";
import { x } from "tinyexec";
import manifest from "../../package.json" with { type: "json" };
import { MiB } from "../../protocol/limits.ts";
import { Failure, messageOf } from "../base/failure.ts";
import { PACKAGE_DIRECTORY } from "../base/package-files.ts";
import { renameSync } from "../base/rename.ts";

const MAX_UNPACKED_BYTES = 200 * MiB;

export function requireInstalledPackage(): void {
  if (!existsSync(join(PACKAGE_DIRECTORY, "cli"))) return;
  const advice =
    "Update it with git pull and npm run build, and then its workers with: tunnel update --workers-only";
  throw new Failure("checkout", "This CLI runs from a checkout.", advice);
}

/**
 * Replaces this package with a tarball, wherever npm, npx or another installer put it. The old
 * package stays until the new one has run successfully.
 */
export async function replacePackage(tarball: Buffer, version: string): Promise<void> {
  const current = resolve(PACKAGE_DIRECTORY);
  const work = await mkdtemp(join(dirname(current), ".tunnel-update-")).catch((cause: unknown) => {
    throw new Failure(
      "not_writable",
      `Cannot write beside ${current}: ${messageOf(cause)}`,
      "Run it as the user who installed Tunnel.",
      { cause },
    );
  });
  const [fresh, old] = [join(work, "package"), join(work, "old")];
  try {
    await unpack(tarball, work);
    const { stdout } = await x(process.execPath, [join(fresh, manifest.bin.tunnel), "--version"], {
      timeout: 60_000,
    });
    if (stdout.trim() !== version)
      throw new Failure(
        "bad_package",
        `Tunnel ${version} does not run on Node ${process.versions.node}.`,
        "Nothing was changed. Update Node, and try again.",
      );
    // Both renames are synchronous, so that no signal handler can run while the package is missing.
    renameSync(current, old);
    try {
      renameSync(fresh, current);
    } catch (error) {
      renameSync(old, current);
      throw error;
    }
  } finally {
    await rm(work, { recursive: true, force: true, maxRetries: 5 });
  }
}

async function unpack(tarball: Buffer, folder: string): Promise<void> {
  // The bytes are copied, because the parser reads the whole buffer behind a view.
  const tar = new Uint8Array(gunzipSync(tarball, { maxOutputLength: MAX_UNPACKED_BYTES }));
  for (const { name, type, data = "", attrs } of parseTar(tar)) {
    const path = resolve(folder, name);
    if (type !== "file" || !path.startsWith(join(folder, "package", sep)))
      throw new Failure(
        "bad_package",
        "The download is not a package of Tunnel.",
        "Nothing was changed.",
      );
    await mkdir(dirname(path), { recursive: true });
    await writeFile(path, data, { mode: attrs?.mode?.endsWith("755") ? 0o755 : 0o644 });
  }
}
