import { execFile } from "node:child_process";
import { mkdirSync, readFileSync, symlinkSync, writeFileSync } from "node:fs";
import { delimiter, dirname, join } from "node:path";
import { promisify } from "node:util";
import { ROOT } from "../harness/scratch.ts";

const PACKAGES = {
  npm10: "npm:npm@10.9.11",
  npm11: "npm:npm@11.21.3",
  npm12: "npm:npm@12.2.3",
  pnpm: "12.30.1",
  bun: "1.5.0",
  "@yarnpkg/cli-dist": "4.18.1",
};
export type Installer = keyof typeof PACKAGES;

/** Installs real installers into `folder`. Returns a function that gives the PATH for one of them. */
export async function fetchInstallers(folder: string, names: Installer[]) {
  const dependencies = Object.fromEntries(names.map((name) => [name, PACKAGES[name]]));
  const allowScripts = { pnpm: true, bun: true };
  writeFileSync(join(folder, "package.json"), JSON.stringify({ dependencies, allowScripts }));
  const flags = ["--prefix", folder, "--no-audit", "--prefer-offline"];
  await promisify(execFile)("npm", ["install", ...flags], { cwd: folder });

  for (const name of names.filter((each) => each.startsWith("npm"))) {
    mkdirSync(join(folder, name));
    for (const bin of ["npm", "npx"])
      symlinkSync(join(folder, `node_modules/${name}/bin/${bin}-cli.js`), join(folder, name, bin));
  }
  // npm 12 does not run on Node 20, so these get the Node of the tests.
  return (name: Installer): string =>
    [
      join(folder, name.startsWith("npm") ? name : "node_modules/.bin"),
      dirname(process.execPath),
      ...(process.env.PATH ?? "").split(delimiter).filter((path) => !path.includes("node_modules")),
    ].join(delimiter);
}

/** Returns the words of the first command in the manual that matches, up to the package's URL. */
export function documented(pattern: RegExp): string[] {
  const [line] = pattern.exec(readFileSync(join(ROOT, "docs/distribution.md"), "utf8")) ?? [];
  if (!line) throw new Error(`docs/distribution.md has no command like ${pattern}.`);
  return line.split(" ");
}
