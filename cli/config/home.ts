import { randomUUID } from "node:crypto";
import { fsync } from "node:fs";
import { mkdir, open, readFile, rm } from "node:fs/promises";
import { homedir, userInfo } from "node:os";
import { dirname, resolve } from "node:path";
import { promisify } from "node:util";
import { codeOf } from "../base/failure.ts";
import { rename } from "../base/rename.ts";

/** A container's user may have no home. The path that Debian gives such users then stands in. */
export function userHome(): string {
  try {
    return homedir() || userInfo().homedir;
  } catch {
    return "/nonexistent";
  }
}

/** A path under `TUNNEL_HOME`, which is `~/.tunnel` unless set. */
export function homePath(...segments: string[]): string {
  return resolve(process.env.TUNNEL_HOME || resolve(userHome(), ".tunnel"), ...segments);
}

export async function readIfPresent(path: string): Promise<Buffer | undefined> {
  try {
    return await readFile(path);
  } catch (error) {
    if (codeOf(error) === "ENOENT") return undefined;
    throw error;
  }
}

/**
 * Writes a file that only its owner can read. A crash leaves the old file or the new, never half.
 */
export async function writePrivateFile(path: string, content: string): Promise<void> {
  await mkdir(dirname(path), { recursive: true, mode: 0o700 });
  const draft = `${path}.${randomUUID()}.tmp`;
  try {
    const file = await open(draft, "wx", 0o600);
    try {
      await file.writeFile(content);
      // Under `yarn dlx`, a file handle has no `sync` method that works.
      await promisify(fsync)(file.fd);
    } finally {
      await file.close();
    }
    await rename(draft, path);
  } catch (error) {
    await rm(draft, { force: true });
    throw error;
  }
}
