import { existsSync } from "node:fs";
import { realpath, rm } from "node:fs/promises";
import { dirname, join } from "node:path";
import { systemdUnit } from "../../../protocol/formats/service-files.ts";
import { Failure } from "../../base/failure.ts";
import { stopProcess } from "../state.ts";
import { writeIfChanged } from "./files.ts";
import { namesOf } from "./names.ts";
import { type ProgramResult, runProgram, tryProgram } from "./programs.ts";
import type { ServiceManager } from "./service.ts";
import { existingUnitPaths, noteUnitPath, unitPathFor } from "./unit-paths.ts";

const STATES: Record<string, Awaited<ReturnType<ServiceManager["state"]>>> = {
  active: "running",
  activating: "restarting",
  deactivating: "stopped",
  inactive: "stopped",
  failed: "failed",
};

const unitOf = (name: string): string => namesOf(name).systemdUnit;
const systemctl = (...args: string[]): Promise<void> =>
  runProgram("systemctl", ["--user", ...args]);
const tryReload = (): Promise<ProgramResult> =>
  tryProgram("systemctl", ["--user", "daemon-reload"]);

/** Removes a unit, and the link that `systemctl enable` makes for it. */
async function removeUnit(name: string, path: string): Promise<void> {
  await rm(join(dirname(path), "default.target.wants", unitOf(name)), { force: true });
  await rm(path, { force: true });
}

export const systemd: ServiceManager = {
  kind: "systemd",
  pathOf: (name) => existingUnitPaths(name)[0],
  isInstalled: (name) => existingUnitPaths(name).length > 0,

  async write(name, command) {
    const path = await unitPathFor(name);
    const hasChanged = await writeIfChanged(path, systemdUnit(namesOf(name).description, command));
    // An earlier install may have left a copy where systemd does not look.
    for (const copy of existingUnitPaths(name))
      if ((await realpath(copy)) !== (await realpath(path))) await removeUnit(name, copy);
    await noteUnitPath(name, path);
    return { path, hasChanged };
  },

  async check() {
    const { isSuccess, problem } = await tryReload();
    if (isSuccess) return;
    const advice =
      "Run this in a login session of your own, and not through sudo or su. With no systemd, have another supervisor run tunnel start or tunnel worker start.";
    throw new Failure("no_service_manager", `systemd cannot be reached: ${problem}`, advice);
  },

  async start(name) {
    await systemctl("daemon-reload");
    await systemctl("enable", unitOf(name));
    await systemctl("restart", unitOf(name));
  },

  async remove(name, output) {
    const paths = existingUnitPaths(name);
    if (paths.length === 0) return;
    const { isSuccess: isReachable, problem } = await tryReload();
    // systemd refuses to disable a unit that it cannot find.
    const isKnown = isReachable && existsSync(await unitPathFor(name));
    if (isKnown) await systemctl("disable", "--now", unitOf(name));
    else await stopProcess(name);
    for (const path of paths) await removeUnit(name, path);
    if (isReachable) return systemctl("daemon-reload");
    output.log(
      "warn",
      `systemd cannot be reached, so the service was removed without it: ${problem}`,
    );
    output.log("warn", `If systemd still lists it, run: systemctl --user stop ${unitOf(name)}`);
  },

  async state(name) {
    const { stdout } = await tryProgram("systemctl", ["--user", "is-active", unitOf(name)]);
    return STATES[stdout.trim()] ?? "unknown";
  },
};
