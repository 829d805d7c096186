import { existsSync } from "node:fs";
import { rm } from "node:fs/promises";
import { homedir } from "node:os";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { launchdPlist } from "../../../protocol/formats/service-files.ts";
import { Failure } from "../../base/failure.ts";
import { homePath } from "../../config/home.ts";
import { writeIfChanged } from "./files.ts";
import { namesOf } from "./names.ts";
import { runProgram, tryProgram } from "./programs.ts";
import type { ServiceManager } from "./service.ts";

const UNLOAD_TIMEOUT_MS = 20_000;

const labelOf = (name: string): string => namesOf(name).launchdLabel;
const plistOf = (name: string): string =>
  join(homedir(), "Library/LaunchAgents", `${labelOf(name)}.plist`);
const domain = (): string => `gui/${process.getuid?.()}`;
const targetOf = (name: string): string => `${domain()}/${labelOf(name)}`;
const print = (target: string): ReturnType<typeof tryProgram> =>
  tryProgram("launchctl", ["print", target]);

/** Waits until the job has stopped. `bootout` may return sooner, and loading it would then fail. */
async function unload(name: string): Promise<void> {
  if (!(await print(targetOf(name))).isSuccess) return;
  const { problem } = await tryProgram("launchctl", ["bootout", targetOf(name)]);
  for (
    const deadline = Date.now() + UNLOAD_TIMEOUT_MS;
    (await print(targetOf(name))).isSuccess;
    await sleep(200)
  ) {
    if (Date.now() > deadline)
      throw new Failure("service_failed", `launchctl bootout did not stop it. ${problem}`);
  }
}

export const launchd: ServiceManager = {
  kind: "launchd",
  pathOf: (name) => (launchd.isInstalled(name) ? plistOf(name) : undefined),
  isInstalled: (name) => existsSync(plistOf(name)),

  async write(name, command) {
    const text = launchdPlist(labelOf(name), command, homePath("services", name, "stderr.log"));
    return { path: plistOf(name), hasChanged: await writeIfChanged(plistOf(name), text) };
  },

  async check() {
    const { isSuccess, problem } = await print(domain());
    if (!isSuccess)
      throw new Failure(
        "no_service_manager",
        `launchd has no session for you: ${problem}`,
        "Log in on the Mac's screen, and run this again.",
      );
  },

  async start(name) {
    await unload(name);
    await runProgram("launchctl", ["enable", targetOf(name)]);
    await runProgram("launchctl", ["bootstrap", domain(), plistOf(name)]);
  },

  async remove(name) {
    if (!launchd.isInstalled(name)) return;
    await unload(name);
    await rm(plistOf(name), { force: true });
  },

  state: async (name) =>
    /^\s*state = running/m.test((await print(targetOf(name))).stdout) ? "running" : "stopped",
};
