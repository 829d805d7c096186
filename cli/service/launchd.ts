import { existsSync } from "node:fs";
import { rm } from "node:fs/promises";
import { homedir } from "node:os";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { homePath } from "../config/home.ts";
import { Failure } from "../failure.ts";
import { runProgram, tryProgram } from "./programs.ts";
import type { ServiceManager } from "./service.ts";

const UNLOAD_TIMEOUT_MS = 20_000;

const labelOf = (name: string): string => `dev.durable-tunnel.worker.${name}`;
const domain = (): string => `gui/${process.getuid?.()}`;
const targetOf = (name: string): string => `${domain()}/${labelOf(name)}`;
const print = (target: string): ReturnType<typeof tryProgram> =>
  tryProgram("launchctl", ["print", target]);

const xmlString = (text: string): string =>
  `<string>${text.replaceAll(/[&<>\r]/g, (character) => `&#${character.charCodeAt(0)};`)}</string>`;

/** `bootout` may return while the job is still stopping, and until it has, loading it again fails. */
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
  pathOf: (name) => join(homedir(), "Library/LaunchAgents", `${labelOf(name)}.plist`),
  isInstalled: (name) => existsSync(launchd.pathOf(name)),

  describe: (name, command) => `<?xml version="1.0" encoding="UTF-8"?>
<!DOCTYPE plist PUBLIC "-//Apple//DTD PLIST 1.0//EN" "http://www.apple.com/DTDs/PropertyList-1.0.dtd">
<plist version="1.0">
<dict>
  <key>Label</key>
  ${xmlString(labelOf(name))}
  <key>ProgramArguments</key>
  <array>
    ${command.map(xmlString).join("\n    ")}
  </array>
  <key>RunAtLoad</key>
  <true/>
  <key>KeepAlive</key>
  <dict>
    <key>SuccessfulExit</key>
    <false/>
  </dict>
  <key>StandardErrorPath</key>
  ${xmlString(homePath("services", name, "stderr.log"))}
</dict>
</plist>
`,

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
    await runProgram("launchctl", ["bootstrap", domain(), launchd.pathOf(name)]);
  },

  async remove(name) {
    if (!launchd.isInstalled(name)) return;
    await unload(name);
    await rm(launchd.pathOf(name), { force: true });
  },

  state: async (name) =>
    /^\s*state = running/m.test((await print(targetOf(name))).stdout) ? "running" : "stopped",
};
