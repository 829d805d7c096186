import { execFile } from "node:child_process";
import { cpSync, existsSync, mkdirSync, writeFileSync } from "node:fs";
import { delimiter, join } from "node:path";
import { promisify } from "node:util";
import { Cli, type CliOptions } from "../harness/cli.ts";
import { ROOT, scratchDirectory } from "../harness/scratch.ts";

const OLDEST_NODE = "node@20.20.2";

/** A machine with Node 20, npm and git, and a repository that holds the checkout's files. */
export async function newUser() {
  const scratch = scratchDirectory();
  const folder = (name: string): string => {
    const path = join(scratch.path, name);
    mkdirSync(path, { recursive: true });
    return path;
  };
  const project = (name: string): string => {
    writeFileSync(join(folder(name), "package.json"), "{}");
    return folder(name);
  };

  const inherited = (process.env.PATH ?? "").split(delimiter);
  const env: NodeJS.ProcessEnv = {
    PATH: [
      join(scratch.path, "node/node_modules/.bin"),
      ...inherited.filter((path) => !path.includes("node_modules")),
    ].join(delimiter),
    npm_config_prefix: folder("global"),
    npm_config_local_prefix: undefined,
    npm_config_global_prefix: undefined,
    npm_config_audit: "false",
    npm_config_update_notifier: "false",
    NODE_ENV: undefined,
  };
  const run = async (cwd: string, program: string, ...args: string[]): Promise<string> => {
    const options = { cwd, env: { ...process.env, ...env }, timeout: 500_000 };
    return (await promisify(execFile)(program, args, options)).stdout;
  };
  await run(project("node"), "npm", "install", OLDEST_NODE);

  // Files as they are now, so that a change can be checked before it is committed.
  const repository = folder("repository");
  const files = await run(
    ROOT,
    "git",
    "ls-files",
    "-z",
    "--cached",
    "--others",
    "--exclude-standard",
  );
  for (const file of files.split("\0")) {
    if (file && existsSync(join(ROOT, file))) cpSync(join(ROOT, file), join(repository, file));
  }
  const git = (...args: string[]) => run(repository, "git", ...args);
  await git("init", "--quiet");
  await git("add", "--all");
  await git(
    "-c",
    "user.name=Test",
    "-c",
    "user.email=test@example.com",
    "commit",
    "--no-gpg-sign",
    "-m",
    "Test",
  );

  const start = ([program = "", ...args]: string[], options: CliOptions) =>
    new Cli(args, {
      cwd: scratch.path,
      ...options,
      command: [program],
      env: { ...env, ...options.env },
    });

  return {
    repository,
    folder,
    project,
    run,
    start,
    [Symbol.dispose]: scratch[Symbol.dispose],
  };
}
