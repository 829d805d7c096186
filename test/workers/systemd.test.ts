import { mkdirSync, readdirSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { describe, expect, test } from "vitest";
import { tryProgram } from "../../cli/workers/service/programs.ts";
import { appServer, listen, mirror } from "../harness/app.ts";
import { TestEdge } from "../harness/edge.ts";
import { visit } from "../harness/visitor.ts";
import { newMachine, newTeam } from "./machine.ts";

test("a program's error is joined into one line", async () => {
  const script = 'printf "Job failed.\\r\\n  See the journal.\\n" >&2; exit 1';
  const { problem } = await tryProgram("/bin/sh", ["-c", script]);
  expect(problem).toBe("Job failed. See the journal.");
});

describe("a worker's unit", { tags: ["long"] }, () => {
  async function setUp() {
    const stack = new AsyncDisposableStack();
    const edge = stack.use(await TestEdge.start());
    const app = stack.use(await listen(appServer(mirror)));
    const machine = stack.use(newMachine((await newTeam(edge)).env));
    const install = `install api --port ${app.port}`;
    return Object.assign(stack, { machine, install });
  }

  test.for([
    { where: "only the shell", shell: "shell-config", manager: ".config" },
    { where: "only systemd", shell: undefined, manager: "own config" },
  ])("goes where systemd looks, if $where has XDG_CONFIG_HOME", async ({ shell, manager }) => {
    await using scene = await setUp();
    const { machine, install } = scene;
    writeFileSync(join(machine.state, "config-home"), manager);
    const env = { XDG_CONFIG_HOME: shell && join(machine.home, shell) };
    const { url, service } = await machine.json(install, { env });
    expect(dirname(service.path)).toBe(join(machine.home, manager, "systemd/user"));
    expect((await visit(url)).status).toBe(200);
    expect(await machine.json("status api")).toMatchObject({ local: "systemd:running" });
    expect(await machine.json("uninstall api")).toMatchObject({ serviceRemoved: true });
    expect(machine.has(`${manager}/systemd/user/tunnel-worker-api.service`)).toBe(false);
  });

  test("that an earlier version put where systemd does not look is removed", async () => {
    await using scene = await setUp();
    const { machine, install } = scene;
    const env = { XDG_CONFIG_HOME: join(machine.home, "shell-config") };
    const folder = join(env.XDG_CONFIG_HOME, "systemd/user");
    mkdirSync(folder, { recursive: true });
    for (const line of ["uninstall api", install]) {
      writeFileSync(join(folder, "tunnel-worker-api.service"), "");
      await machine.json(line, { env });
      expect(readdirSync(folder)).toEqual([]);
    }
  });

  test("is stopped and removed in a session with no bus", async () => {
    await using scene = await setUp();
    const { machine, install } = scene;
    const { url, service } = await machine.json(install);
    writeFileSync(join(machine.home, ".tunnel/services/linger.enabled"), "");
    writeFileSync(join(machine.state, "no-bus"), "");
    const { code, stderr } = await machine.run("uninstall api");
    expect(code).toBe(0);
    expect(stderr).toMatch(/removed without it[^]*loginctl disable-linger/);
    await expect.poll(() => machine.managerFile(".exits")).toBe("0\n");
    expect((await visit(url)).status).toBe(503);
    const left = readdirSync(dirname(service.path), { recursive: true });
    expect(left).toEqual(["default.target.wants"]);
    expect(machine.has(".tunnel/workers/api.json")).toBe(false);
  });
});
