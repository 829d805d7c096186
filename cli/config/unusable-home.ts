import { stat } from "node:fs/promises";
import { sep } from "node:path";
import { codeOf, Failure, messageOf } from "../base/failure.ts";
import { homePath, readIfPresent } from "./home.ts";

// A container's user often has no home, or one that belongs to another user.

const REFUSALS = ["EACCES", "EPERM", "EROFS", "ENOTDIR"];

/** Whether the system refused a path in Tunnel's folder, or a folder above it. */
function isAboutHome(error: unknown): boolean {
  if (!(error instanceof Error) || !("path" in error)) return false;
  const [path, home] = [`${String(error.path)}${sep}`, `${homePath()}${sep}`];
  return REFUSALS.includes(codeOf(error) ?? "") && (path.startsWith(home) || home.startsWith(path));
}

/** Gives the system's error about Tunnel's folder some advice. Other errors stay as they are. */
export function explainHomeError(error: unknown): unknown {
  if (!isAboutHome(error)) return error;
  return new Failure(
    "unusable_home",
    `Tunnel cannot use its folder ${homePath()} (${messageOf(error)}).`,
    "Fix its permissions, or set TUNNEL_HOME to a folder that you can write to.",
    { cause: error },
  );
}

/** Returns the error if Tunnel's folder cannot be entered. One that does not exist yet is fine. */
export function homeError(): Promise<Error | undefined> {
  return stat(homePath("config.yaml")).then(
    () => undefined,
    (error: Error) => (isAboutHome(error) ? error : undefined),
  );
}

/** Reads a file of Tunnel's folder, and takes a folder that cannot be entered for an empty one. */
export function readIfReachable(path: string): Promise<Buffer | undefined> {
  return readIfPresent(path).catch(async (error: unknown) => {
    if (await homeError()) return undefined;
    throw explainHomeError(error);
  });
}
