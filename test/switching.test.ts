import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { appServer, listen, mirror } from "./harness/app.ts";
import { Cli, runCli } from "./harness/cli.ts";
import { ADMIN_TOKEN } from "./harness/edge.ts";
import { edgeForFile } from "./harness/file-edge.ts";
import { scratchDirectory } from "./harness/scratch.ts";
import { visit } from "./harness/visitor.ts";

const edge = await edgeForFile();
const env = { TUNNEL_SERVER: edge.server, TUNNEL_TOKEN: ADMIN_TOKEN };

async function expectProtected(url: string) {
  const headers = { authorization: `Basic ${btoa("me:long-password")}` };
  expect((await visit(url)).status).toBe(401);
  expect((await visit(url, { headers })).status).toBe(200);
}

test("ngrok's flags protect a tunnel, and its API gives the URL", async () => {
  await using app = await listen(appServer(mirror));
  const habits = "--basic-auth me:long-password --region eu --log stdout --log-format json";
  await using cli = new Cli(["http", `${app.port}`, ...habits.split(" "), "--status-port", "0"], {
    env,
  });
  const api = `${(await cli.next("status")).url}/api/tunnels`;
  const { url } = await cli.next("online");
  await expectProtected(url);

  const { tunnels } = (await visit(api)).json;
  const config = { addr: `http://localhost:${app.port}` };
  expect(tunnels).toMatchObject([{ public_url: url, proto: "http", config }]);
  expect((await visit(new URL(tunnels[0].uri, api).href)).json.public_url).toBe(url);
  expect((await visit(`${api}/command_line`)).json.public_url).toBe(url);
  expect((await visit(`${api}/other`)).status).toBe(404);
  expect((await visit(api, { headers: { host: "rebound.example" } })).status).toBe(403);
});

test("start points to import, whose file starts with its password", async () => {
  await using app = await listen(appServer(mirror));
  using folder = scratchDirectory();
  const options = { cwd: folder.path, env };
  writeFileSync(
    join(folder.path, "ngrok.yml"),
    `authtoken: their-token\ntunnels: { web: { addr: ${app.port}, basic_auth: ["me:long-password"] } }`,
  );
  for (const args of [["--all"], ["--config", "ngrok.yml"]]) {
    const refused = await runCli(["start", ...args], options);
    expect(refused.code).toBe(1);
    expect(refused.stderr).toContain("tunnel import ngrok.yml > tunnels.yaml");
  }

  const { stdout, stderr } = await runCli(["import", "ngrok.yml"], options);
  expect(stdout + stderr).not.toContain("their-token");
  writeFileSync(join(folder.path, "tunnels.yaml"), stdout);
  await using cli = new Cli(["start", "--all", "--json"], options);
  await expectProtected((await cli.next("online")).url);
});

test("an unknown flag is named without its value", async () => {
  const { stderr } = await runCli(["http", "80", "--their-key=their-token"], { env });
  expect(stderr).toContain("'--their-key'");
  expect(stderr).not.toContain("their-token");
});

test("with no arguments it names a few commands, and --help all of them but no habit", async () => {
  const { stderr } = await runCli([]);
  expect(stderr).toContain("tunnel http 3000");
  expect(stderr).not.toContain("capability");
  expect((await runCli(["--help"])).stdout).toContain("capability");
  expect((await runCli(["http", "--help"])).stdout).not.toContain("--basic-auth");
});
