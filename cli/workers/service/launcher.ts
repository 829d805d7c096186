import { existsSync } from "node:fs";
import { delimiter, isAbsolute, join, resolve } from "node:path";
import { quoteForShell } from "../../../protocol/formats/shell.ts";
import { homePath } from "../../config/home.ts";

/** A service does not get the shell's variables, and it may need these to reach the edge. */
const INHERITED_VARIABLES = /^((https|all|no)_proxy|NODE_EXTRA_CA_CERTS)$/i;
/** Folders that belong to one shell, one project or one run of npx. */
const TEMPORARY_FOLDERS = /node_modules|_npx|fnm_multishells/;
const USUAL_NODES = ["/opt/homebrew/bin/node", "/usr/local/bin/node", "/usr/bin/node"];
/** Where version managers put each version, as patterns for the shell. */
const MANAGED_NODES = [
  ".nvm/versions/node/*",
  ".local/share/fnm/node-versions/*/installation",
  ".asdf/installs/nodejs/*",
  ".local/share/mise/installs/node/*",
  ".volta/tools/image/node/*",
];

export const spareNodePath = (): string => homePath("services", "node.spare");

/**
 * Writes the script that a service runs. Node's path often contains its version and disappears at
 * the next upgrade. So the script looks for Node at each start, and uses a copy of this one as a
 * last resort.
 */
export function launcherScript(mainPath: string): string {
  const carried = Object.entries(process.env).filter(
    ([name, value]) => value && INHERITED_VARIABLES.test(name),
  );
  const exported = [["TUNNEL_HOME", homePath()], ...carried].map(([name, value = ""]) => {
    return `export ${name}=${quoteForShell(name === "NODE_EXTRA_CA_CERTS" ? resolve(value) : value)}`;
  });
  const onPath = (process.env.PATH ?? "")
    .split(delimiter)
    .filter((folder) => isAbsolute(folder) && !TEMPORARY_FOLDERS.test(folder));
  const known = [
    ...onPath.map((folder) => join(folder, "node")).filter((path) => existsSync(path)),
    process.execPath,
    ...USUAL_NODES,
  ];
  const candidates = [
    ...[...new Set(known.filter((path) => !TEMPORARY_FOLDERS.test(path)))].map(quoteForShell),
    '"$(command -v node)"',
    ...MANAGED_NODES.map((pattern) => `"$HOME"/${pattern}/bin/node`),
    quoteForShell(spareNodePath()),
  ];
  return `#!/bin/sh
# Written by Tunnel when it installed the service.
${exported.join("\n")}
for node in \\
  ${candidates.join(" \\\n  ")}
do
  if [ -x "$node" ] && "$node" -e 'process.exit(parseInt(process.versions.node) >= 20 ? 0 : 1)' 2>/dev/null; then
    exec "$node" ${quoteForShell(mainPath)} "$@"
  fi
done
echo 'Node 20 or later was not found. Install it, then install the service again.' >&2
exit 1
`;
}
