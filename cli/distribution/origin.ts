import { readFile } from "node:fs/promises";
import { sep } from "node:path";
import manifest from "../../package.json" with { type: "json" };
import { getClientTarball } from "../../protocol/api/client-release.ts";
import { npxWords } from "../../protocol/formats/install-lines.ts";
import { PACKAGE_DIRECTORY } from "../base/package-files.ts";

interface Runner {
  /** Matches the folder in which it keeps a package. */
  folder: RegExp;
  words: (tarball: string) => string[];
}

const named = (tarball: string): string => `${manifest.name}@${tarball}`;

/** The tools that fetch a package and run it. Each makes a project of its own for that. */
const RUNNERS: Runner[] = [
  { folder: /\/_npx\//, words: npxWords },
  { folder: /\/dlx\/.*\/\.pnpm\//, words: (tarball) => ["pnpm", "dlx", named(tarball)] },
  { folder: /\/dlx-\d+\//, words: (tarball) => ["yarn", "dlx", named(tarball)] },
  { folder: /\/\.?bunx-\d+/, words: (tarball) => ["bunx", named(tarball)] },
];

const packagePath = PACKAGE_DIRECTORY.replaceAll(sep, "/");
const runner = RUNNERS.find(({ folder }) => folder.test(packagePath));

/** pnpm and Yarn keep a package deeper in its project than npm does. */
const IN_PROJECT = /^(.*?)(?:\/node_modules\/\.pnpm\/.*|\/\.yarn\/.*)?\/node_modules\/[^/]+\/$/;

/**
 * Returns the edge that this package was installed from. An installer records the URL in the project
 * that it installs into. A global install by npm records nothing.
 */
async function edgeOfOrigin(): Promise<string | undefined> {
  const [, directory] = IN_PROJECT.exec(packagePath) ?? [];
  if (directory === undefined) return undefined;
  try {
    const project: Record<string, Record<string, string> | undefined> = JSON.parse(
      await readFile(`${directory}/package.json`, "utf8"),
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

/**
 * A copy that npx or another runner fetched chooses its edge as `--server` does. For a copy installed in a project,
 * that edge is used only when no profile is.
 */
export async function impliedEdge(profileInUse: string | undefined): Promise<string | undefined> {
  return runner || profileInUse === undefined ? edgeOfOrigin() : undefined;
}

/** Returns the command that runs this CLI. Someone who uses npx has no command named `tunnel`. */
export async function ownCommand(): Promise<string> {
  const origin = runner && (await edgeOfOrigin());
  return origin ? runner.words(origin + getClientTarball.path).join(" ") : "tunnel";
}
