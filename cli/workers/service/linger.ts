import { existsSync } from "node:fs";
import { rm } from "node:fs/promises";
import { userInfo } from "node:os";
import { homePath, writePrivateFile } from "../../config/home.ts";
import type { Output } from "../../ui/output.ts";
import { askYesNo } from "../../ui/prompts.ts";
import { tryProgram } from "./programs.ts";

/** This file exists if we turned lingering on. Only then may we turn it off. */
const markerPath = (): string => homePath("services", "linger.enabled");

/** Without lingering, systemd stops a user's services at logout and does not start them at boot. */
export async function ensureLinger(mayAsk: boolean, output: Output): Promise<boolean> {
  const { username } = userInfo();
  const { stdout } = await tryProgram("loginctl", ["show-user", username, "--property=Linger"]);
  if (stdout.trim().endsWith("yes")) return true;

  if (
    mayAsk &&
    (await askYesNo("Enable lingering, so that the service runs after logout and from boot?"))
  ) {
    const { isSuccess, problem } = await tryProgram("loginctl", ["enable-linger", username]);
    if (isSuccess) return writePrivateFile(markerPath(), "").then(() => true);
    output.log("warn", `Lingering could not be enabled: ${problem}`);
  }
  output.log(
    "warn",
    `The service runs only while you are logged in. To change that: loginctl enable-linger ${username}`,
  );
  return false;
}

/** A failure is only a warning, because the service is gone by now. */
export async function undoLinger(output: Output): Promise<void> {
  if (!existsSync(markerPath())) return;
  const { username } = userInfo();
  const { isSuccess, problem } = await tryProgram("loginctl", ["disable-linger", username]);
  if (isSuccess) return rm(markerPath());
  output.log("warn", `Lingering is still on: ${problem}`);
  output.log("warn", `To turn it off, run: loginctl disable-linger ${username}`);
}
