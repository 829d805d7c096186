// The built CLI on Node for Windows, under Wine. The edge and the app run on Linux.
import { mkdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { afterAll, expect, test } from "vitest";
import { appServer, freePort, listen, mirror } from "../harness/app.ts";
import { edgeForFile } from "../harness/file-edge.ts";
import { addUser } from "../harness/users.ts";
import { visit } from "../harness/visitor.ts";
import { newWindows } from "./wine.ts";

const windows = newWindows();
afterAll(() => windows[Symbol.dispose]());
const edge = await edgeForFile();
const app = await listen(appServer(mirror));
afterAll(() => app[Symbol.asyncDispose]());
const user = await addUser(edge, "developer");
const login = ["login", "--server", edge.server, "--token", user.token];
const loggedIn = await windows.tunnel(login).ended;

async function online(cli) {
  await expect.poll(() => cli.stdout() + cli.stderr()).toContain('"event":"online"');
  const line = cli
    .stdout()
    .split("\n")
    .find((each) => each.includes('"event":"online"'));
  return JSON.parse(line);
}

function folderWith(name, files) {
  mkdirSync(join(windows.drive, name));
  for (const file of files) writeFileSync(join(windows.drive, name, file), file);
  return `C:\\${name}`;
}

test("a login is saved, and a tunnel carries a request", async () => {
  expect(loggedIn).toMatchObject({ code: 0 });
  using cli = windows.tunnel(["http", String(app.port), "--json"]);
  const answer = await visit(`${(await online(cli)).url}/hello`, { method: "POST", body: "hi" });
  expect(answer.json).toMatchObject({ method: "POST", url: "/hello", body: btoa("hi") });
});

test("neither a shared folder nor a site has Windows' own files", async () => {
  const folder = folderWith("site", ["index.html", "Thumbs.db", "desktop.ini"]);
  using cli = windows.tunnel(["http", folder, "--json"]);
  const site = await windows.tunnel(["site", "deploy", folder, "--subdomain", "pages"]).ended;
  expect(site.stderr).toContain("Skipped Thumbs.db");
  for (const url of [(await online(cli)).url, site.stdout.trim()]) {
    expect((await visit(url)).text).toBe("index.html");
    expect((await visit(`${url}/Thumbs.db`)).status).toBe(404);
    expect((await visit(`${url}/DESKTOP.INI`)).status).toBe(404);
  }
});

test("the end of a tunnel ends a batch file's server too", async () => {
  const port = await freePort();
  writeFileSync(
    join(windows.drive, "server.cjs"),
    `require("http").createServer((_, response) => response.end("up")).listen(${port}, "127.0.0.1")`,
  );
  writeFileSync(join(windows.drive, "dev.cmd"), `@${windows.node} C:\\server.cjs\r\n`);
  using cli = windows.tunnel(["http", String(port), "--json", "--", "C:\\dev.cmd"]);
  const { id } = await online(cli);
  const isUp = () => visit(`http://127.0.0.1:${port}`).then(Boolean, () => false);
  await expect.poll(isUp).toBe(true);
  await edge.api("POST", `/api/tunnels/${id}/close`);
  expect(await cli.ended).toMatchObject({ code: 1 });
  await expect.poll(isUp).toBe(false);
});

test("the config is saved although another program has it open for a while", async () => {
  const script = `
    const file = require("fs").openSync("C:/tunnel home/config.yaml");
    console.log("open");
    require("fs").watch("C:/tunnel home", (_, name) => {
      if (name.endsWith(".tmp")) setTimeout(() => process.exit(), 1000);
    });`;
  using reader = windows.start(windows.node, ["-e", script]);
  await expect.poll(reader.stdout).toContain("open");
  expect(await windows.tunnel([...login, "--profile", "second"]).ended).toMatchObject({ code: 0 });
});

test("the printed MCP config and the plugin start the server with no shell", async () => {
  const printed = await windows.tunnel(["mcp", "--print-config"]).ended;
  const { command, args } = JSON.parse(printed.stdout).mcpServers.tunnel;
  const client = `
    const [command, ...args] = process.argv.slice(1);
    const server = require("child_process").spawn(command, args);
    const clientInfo = { name: "test", version: "1" };
    const params = { protocolVersion: "2025-06-18", capabilities: {}, clientInfo };
    server.stdin.write(JSON.stringify({ jsonrpc: "2.0", id: 1, method: "initialize", params }) + "\\n");
    server.stdout.once("data", (answer) => { console.log(String(answer)); server.stdin.end(); });`;
  for (const words of [args, ["C:\\Program Files\\tunnel/plugin/tunnel.mjs", "mcp"]]) {
    const { stdout } = await windows.start(windows.node, ["-e", client, command, ...words]).ended;
    expect(JSON.parse(stdout).result.serverInfo.name).toBe("tunnel");
  }
});

test("what PowerShell and Git Bash do to a command line is explained", async () => {
  const eaten = await windows.tunnel(["http", "3000", "npm", "run", "dev"]).ended;
  expect(eaten.stderr).toContain('"--" npm run dev');
  const words = ["http", "3000", "--inbox", "C:/Program Files/Git/webhooks"];
  const converted = await windows.tunnel(words, { MSYSTEM: "MINGW64" }).ended;
  expect(converted.stderr).toContain("MSYS_NO_PATHCONV=1");
});
