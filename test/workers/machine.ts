import assert from "node:assert/strict";
import { existsSync, mkdirSync, readdirSync, readFileSync, writeFileSync } from "node:fs";
import { delimiter, join } from "node:path";
import { Cli, type CliOptions, runCli } from "../harness/cli.ts";
import type { TestEdge } from "../harness/edge.ts";
import { scratchDirectory } from "../harness/scratch.ts";
import { addUser } from "../harness/users.ts";
import { eventually } from "../harness/wait.ts";

let teams = 0;

export async function newTeam(edge: TestEdge, userFields: object = {}) {
  const slug = `team${++teams}`;
  const owner = await addUser(edge, `owner-${slug}`, userFields);
  await owner.api("POST", "/api/teams", { slug });
  const context = `team:${slug}`;
  return {
    slug,
    context,
    owner,
    env: { ...owner.env, TUNNEL_CONTEXT: context },
    api: (method: string, path: string, body?: unknown) => owner.api(method, path, body, context),
  };
}

/** A user's machine, with an awkward home and stand-ins for its service manager. */
export function newMachine(userEnv: CliOptions["env"], platform = "linux", group = "worker") {
  const scratch = scratchDirectory();
  const [home, state] = [join(scratch.path, `a b%h 'c" \${d} <&>`), join(scratch.path, "manager")];
  for (const folder of [home, state]) mkdirSync(folder);
  for (const program of ["systemctl", "loginctl", "launchctl"]) {
    const script = `#!/bin/sh\nexec '${process.execPath}' '${import.meta.dirname}/stand-in.ts' '${state}' ${program} "$@"\n`;
    writeFileSync(join(state, program), script, { mode: 0o755 });
  }
  const pretence = `--import=data:text/javascript,Object.defineProperty(process,'platform',{value:'${platform}'})`;
  const options: CliOptions = {
    home: join(home, ".tunnel"),
    env: {
      ...userEnv,
      HOME: home,
      XDG_CONFIG_HOME: undefined,
      PATH: state + delimiter + process.env.PATH,
      NODE_OPTIONS: pretence,
    },
  };
  const merged = (more?: CliOptions): CliOptions => ({
    ...options,
    ...more,
    env: { ...options.env, ...more?.env },
  });
  const run = (line: string, more?: CliOptions) =>
    runCli([group, ...line.split(" ")], merged(more));
  const supervisors = () => readdirSync(state).filter((file) => file.endsWith(".supervisor"));
  const managerFile = (ending: string) => {
    const name = readdirSync(state).find((file) => file.endsWith(ending));
    return name ? readFileSync(join(state, name), "utf8") : "";
  };

  return {
    home,
    state,
    options,
    run,
    managerFile,
    has: (path: string) => existsSync(join(home, path)),
    start: (line: string, more?: CliOptions) => new Cli([group, ...line.split(" ")], merged(more)),
    async json(line: string, more?: CliOptions) {
      const { code, stdout, stderr } = await run(`${line} --json`, more);
      assert.equal(code, 0, stderr);
      return JSON.parse(stdout);
    },
    async [Symbol.asyncDispose]() {
      for (const file of supervisors())
        process.kill(Number(readFileSync(join(state, file), "utf8")));
      await eventually(() => assert.deepEqual(supervisors(), []));
      scratch[Symbol.dispose]();
    },
  };
}
