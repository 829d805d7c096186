import { readFile } from "node:fs/promises";
import { basename, dirname, resolve } from "node:path";
import manifest from "../../package.json" with { type: "json" };
import { getClientTarball } from "../../protocol/api/client-release.ts";
import { PACKAGE_DIRECTORY } from "../edge/package-files.ts";

/**
 * The edge that this package was installed from, as by `npx https://…/cli.tgz`. npm notes the URL in the
 * project that it installs into, and npx makes such a project. A global install leaves no note.
 */
export async function edgeOfOrigin(): Promise<string | undefined> {
  if (basename(dirname(PACKAGE_DIRECTORY)) !== "node_modules") return undefined;
  try {
    const project: Record<string, Record<string, string> | undefined> = JSON.parse(
      await readFile(resolve(PACKAGE_DIRECTORY, "../../package.json"), "utf8"),
    );
    const url = new URL(
      { ...project.devDependencies, ...project.dependencies }[manifest.name] ?? "",
    );
    return url.pathname === getClientTarball.path && url.protocol.startsWith("http")
      ? url.origin
      : undefined;
  } catch {
    return undefined;
  }
}
