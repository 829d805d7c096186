// The commands that get the CLI from an edge. `tarball` is the URL of its cli.tgz.

/** npm 12 refuses a package from a URL without this flag. Earlier versions accept it. */
const ALLOW_REMOTE = "--allow-remote=root";

export const npxWords = (tarball: string): string[] => ["npx", ALLOW_REMOTE, tarball];

export const globalInstallWords = (tarball: string): string[] => [
  "npm",
  "install",
  "-g",
  ALLOW_REMOTE,
  tarball,
];
