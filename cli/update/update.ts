import { x } from "tinyexec";
import { getClientRelease, getClientTarball } from "../../protocol/api/client-release.ts";
import { Api } from "../api/api.ts";
import { sha256 } from "../base/digest.ts";
import { Failure } from "../base/failure.ts";
import { MAIN_PATH } from "../base/package-files.ts";
import { isNewer, VERSION } from "../base/version.ts";
import { packTar } from "../distribution/pack.ts";
import { chooseEdge, type EdgeChoice } from "../profiles/choose-edge.ts";
import type { Output } from "../ui/output.ts";
import { printDone } from "../ui/table.ts";
import { type Refreshed, refreshServices } from "../workers/refresh.ts";
import { namesOf } from "../workers/service/names.ts";
import { requireInstalledPackage, replacePackage } from "./replace-package.ts";

export interface UpdateFlags {
  check?: boolean;
  force?: boolean;
  workersOnly?: boolean;
}

export async function runUpdate(flags: UpdateFlags & EdgeChoice, output: Output): Promise<void> {
  if (flags.workersOnly) return updateWorkersAlone(output);
  // No token is sent, so an expired one cannot block the update.
  const api = new Api({ server: (await chooseEdge(flags, output)).server, token: "" });
  const { host } = api.edge.server;
  const release = await api.call(getClientRelease);
  const isOlder = isNewer(VERSION, release.version);
  const isWanted = (!isOlder || flags.force === true) && release.build !== sha256(await packTar());
  if (isOlder && !isWanted)
    output.log(
      "warn",
      `${host} serves ${release.version}, which is older than this CLI. Update the edge with tunnel deploy, or add --force.`,
    );
  if (flags.check) {
    const news = isWanted
      ? `${host} has an update, ${release.version}. Install it with: tunnel update`
      : `Tunnel ${VERSION} is up to date.`;
    return printDone(
      output,
      { version: VERSION, edgeVersion: release.version, available: isWanted },
      news,
    );
  }
  if (!isWanted) return updateWorkersAlone(output);

  requireInstalledPackage();
  const tarball = await api.download(getClientTarball, {});
  if (sha256(tarball) !== release.sha256) {
    const advice =
      "Nothing was changed. Try again; if it persists, something between here and the edge alters downloads.";
    throw new Failure(
      "bad_checksum",
      `The download from ${host} does not match its checksum.`,
      advice,
    );
  }
  await replacePackage(tarball, release.version);
  printUpdate(output, {
    version: release.version,
    updated: true,
    workers: await refreshWithNewCli(output),
  });
}

async function updateWorkersAlone(output: Output): Promise<void> {
  printUpdate(output, { version: VERSION, updated: false, workers: await refreshServices(output) });
}

/**
 * Runs the new CLI to update the services, because this process's files have just been replaced.
 */
async function refreshWithNewCli(output: Output): Promise<Refreshed[]> {
  const { stdout, stderr } = await x(
    process.execPath,
    [MAIN_PATH, "update", "--workers-only", "--json"],
    { timeout: 600_000, nodePath: false },
  );
  for (const line of stderr.split("\n").filter(Boolean)) output.log("info", line);
  const { workers }: { workers?: Refreshed[] } = JSON.parse(stdout || "{}");
  if (workers) return workers;
  throw new Failure(
    "update_incomplete",
    "The CLI is updated, and its workers are not.",
    "Run tunnel update again.",
  );
}

function printUpdate(
  output: Output,
  result: { version: string; updated: boolean; workers: Refreshed[] },
): void {
  const { version, updated, workers } = result;
  printDone(
    output,
    result,
    updated ? `Updated Tunnel to ${version}.` : `Tunnel ${version} is up to date.`,
  );
  for (const { name, error } of workers) {
    if (!error) continue;
    output.log(
      "error",
      `The ${namesOf(name).title} was not updated: ${error} Try: ${namesOf(name).command("install")}`,
    );
    process.exitCode = 1;
  }
}
