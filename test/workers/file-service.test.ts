import { readFileSync, rmSync, statSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { afterAll, expect, test } from "vitest";
import { appServer, listen, mirror } from "../harness/app.ts";
import { runCli } from "../harness/cli.ts";
import { edgeForFile } from "../harness/file-edge.ts";
import { addUser } from "../harness/users.ts";
import { visit } from "../harness/visitor.ts";
import { newMachine } from "./machine.ts";

const edge = await edgeForFile();
const [app, other] = [await listen(appServer(mirror)), await listen(appServer(mirror))];
afterAll(() => Promise.all([app[Symbol.asyncDispose](), other[Symbol.asyncDispose]()]));
const LONG = { tags: ["long"] };
const PASSWORD = `it's "$(touch x)" %h <&>`;

let users = 0;
/** A machine whose tunnels.yaml is in a folder with an awkward name. */
async function machineWith(tunnels: string, platform = "linux") {
  const user = await addUser(edge, `person${++users}`);
  const machine = newMachine({ ...user.env, SHOP_PASSWORD: PASSWORD }, platform, "service");
  machine.options.cwd = machine.home;
  const file = join(machine.home, "tunnels.yaml");
  const save = (list: string) => writeFileSync(file, `tunnels: ${list}\n`);
  save(tunnels);
  return Object.assign(machine, { user, file, save });
}
const ONE = `[{ name: web, port: ${app.port} }]`;
const TWO = `[{ name: web, port: ${app.port} }, { name: shop, port: ${other.port}, password: "\${SHOP_PASSWORD}" }]`;

for (const [platform, kind] of [
  ["linux", "systemd"],
  ["darwin", "launchd"],
]) {
  const options = platform === "linux" ? {} : LONG;
  test(`one ${kind} service runs all of a file's tunnels`, options, async () => {
    await using machine = await machineWith(TWO, platform);
    const status = await machine.json("install");
    expect(status).toMatchObject({ local: `${kind}:running`, file: machine.file });
    const [web, shop] = status.tunnels;
    expect((await visit(`${web.url}/hello`)).status).toBe(200);
    expect((await visit(shop.url)).status).toBe(401);
    expect((await visit(shop.url, { headers: { "tunnel-password": PASSWORD } })).status).toBe(200);
    await expect.poll(() => readFileSync(status.log, "utf8")).toMatch(/web.*GET +\/hello +200/);

    const saved = join(machine.home, ".tunnel/services/_tunnels");
    expect(statSync(join(saved, "config.json")).mode & 0o077).toBe(0);
    for (const path of [status.service, join(saved, "run"), status.log])
      expect(readFileSync(path, "utf8")).not.toMatch(/tnl_|touch x/);

    expect(await machine.json("uninstall")).toEqual({ serviceRemoved: true });
    expect((await visit(web.url)).status).toBe(503);
    expect(machine.has(".tunnel/services/_tunnels")).toBe(false);
  });
}

test("it follows the file, and waits for a broken one to be fixed", LONG, async () => {
  await using machine = await machineWith(TWO);
  const first = await machine.json("install");
  const pid = machine.managerFile(".pid");
  expect(await machine.json("install")).toEqual(first);
  expect(machine.managerFile(".pid")).toBe(pid);

  machine.save(ONE);
  await expect.poll(() => machine.json("status")).toMatchObject({ tunnels: [{ name: "web" }] });
  machine.save("[{ port: none }]");
  process.kill(Number(pid), "SIGKILL");
  await expect
    .poll(() => machine.json("status"))
    .toMatchObject({ tunnels: [], lastError: { message: expect.stringMatching(/^tunnels.yaml/) } });
  machine.save(ONE);
  await expect.poll(async () => (await visit(first.tunnels[0].url)).status).toBe(200);
  expect(machine.managerFile(".exits")).toBe("null\n");
  expect((await machine.run("logs")).stdout).toContain("port must be between");
});

test("a refused tunnel fails the install, and the service does not spin", LONG, async () => {
  await edge.api("POST", "/api/tunnels/claim", { name: "taken" });
  const taken = `{ name: mine, port: ${other.port}, subdomain: taken }`;
  await using machine = await machineWith(`[${taken}]`);
  const refused = await machine.run("install");
  expect(refused).toMatchObject({ code: 1, stderr: expect.stringMatching(/mine: .*is taken/) });
  expect(machine.managerFile(".exits")).toBe("");

  machine.save(`[${taken}, { name: web, port: ${app.port} }]`);
  const partly = await machine.run("install");
  expect(partly.code).toBe(1);
  expect(partly.stdout).toMatch(/mine +refused[^]*web +online/);
});

test("it stays with its profile, and an update restarts it", LONG, async () => {
  await using machine = await machineWith(ONE);
  Object.assign(machine.options.env ?? {}, { TUNNEL_SERVER: undefined, TUNNEL_TOKEN: undefined });
  const tunnel = (...words: string[]) => runCli(words, machine.options);
  const login = (profile: string, token: string) =>
    tunnel("login", "--server", edge.server, "--token", token, "--profile", profile);
  await login("first", machine.user.token);
  const { tunnels } = await machine.json("install");
  await login("second", (await addUser(edge, "somebody-else")).token);
  await tunnel("profile", "use", "second");

  writeFileSync(join(machine.home, ".tunnel/services/_tunnels/build-000000000000"), "");
  const { stdout } = await tunnel("update", "--workers-only", "--json");
  expect(JSON.parse(stdout).workers).toEqual([{ name: "_tunnels", restarted: true }]);
  expect((await machine.json("status")).tunnels).toEqual(tunnels);
});

test("a bad file, an unknown name and Windows install nothing", LONG, async () => {
  await using machine = await machineWith(ONE);
  expect((await machine.run("install shop")).stderr).toContain('no tunnel "shop"');
  machine.save("[]");
  expect((await machine.run("install")).stderr).toContain("has no tunnels");
  rmSync(machine.file);
  expect((await machine.run("install")).stderr).toContain("no tunnels.yaml here");
  expect(machine.has(".tunnel/services")).toBe(false);
  await using windows = await machineWith(ONE, "win32");
  expect((await windows.run("install")).stderr).toContain("Task Scheduler");
});
