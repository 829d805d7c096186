import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { appServer, listen, mirror } from "../harness/app.ts";
import { Cli, runCli } from "../harness/cli.ts";
import { scratchDirectory } from "../harness/scratch.ts";
import { visit } from "../harness/visitor.ts";
import { eventually } from "../harness/wait.ts";

export const STORED = {
  password: "a stored password",
  webhook: '{"order":"né 42"}',
  waiting: "still in the inbox",
  page: "<h1>A stored site</h1>",
};

/** The CLI on one home, whose local edge is up. A made-up name is remembered by directory, hence `/`. */
export async function machineAt(home: string, command?: string[]) {
  const options = { home, cwd: "/", command };
  const serve = new Cli(["serve", "--port", "0", "--json"], options);
  const { server } = await serve.next("ready");
  return {
    server: String(server),
    start: (line: string, ...more: string[]) =>
      new Cli([...line.split(" "), ...more, "--json"], options),
    run: async (line: string, ...more: string[]) => {
      const { code, stdout, stderr } = await runCli(
        [...line.split(" "), ...more, "--json"],
        options,
      );
      assert.equal(code, 0, `${line}: ${stderr}`);
      return JSON.parse(stdout);
    },
    [Symbol.asyncDispose]: () => serve[Symbol.asyncDispose](),
  };
}

/** Uses the product, and archives the `~/.tunnel` that results, with the local edge's data in it. */
export async function recordHome(archive: string, command?: string[]) {
  using home = scratchDirectory();
  using site = scratchDirectory();
  {
    await using machine = await machineAt(home.path, command);
    const { run, start } = machine;
    await run("settings set history.days 3650");
    await run("team create crew");
    const { token } = await run("user create member");
    await run("team add crew member");
    await run("worker create api --port 3999 --context team:crew");
    for (const name of ["hooks", "guarded"]) await run("subdomain reserve", name);
    await run("edit guarded --password", STORED.password);
    const { url } = await run("edit hooks --inbox /inbox");
    {
      await using app = await listen(appServer(mirror));
      await using agent = start(`http ${app.port} --subdomain hooks`);
      await agent.next("online");
      await visit(`${url}/webhook`, { method: "POST", body: STORED.webhook });
      await eventually(async () => assert.equal((await run("requests --tunnel hooks")).length, 1));
    }
    assert.equal(
      (await visit(`${url}/inbox`, { method: "POST", body: STORED.waiting })).status,
      202,
    );
    await using unnamed = start("http 3999");
    const { name } = await unnamed.next("online");

    if (!command) {
      writeFileSync(join(site.path, "index.html"), STORED.page);
      await run("site deploy --subdomain docs", site.path);
      await run("redirect add old https://example.com/new");
      await run("subdomain reserve db");
      await run("edit db --proto tcp");
      await run("grant add db member");
    }
    writeFileSync(
      join(home.path, "recorded.json"),
      JSON.stringify({ madeUpName: name, memberToken: token }),
    );
  }
  execFileSync("tar", [
    "-czf",
    archive,
    "--owner=0",
    "--group=0",
    "--numeric-owner",
    "--exclude=*.log",
    "-C",
    home.path,
    ".",
  ]);
}
