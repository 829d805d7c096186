import { resolve } from "node:path";
import { Failure, messageOf } from "../base/failure.ts";
import { chooseEdge, type EdgeChoice } from "../profiles/choose-edge.ts";
import type { ObserverFlags } from "../run/observers.ts";
import { namesEdge, selectEntries } from "../tunnels-file/plan.ts";
import { readTunnelsFile } from "../tunnels-file/read.ts";
import type { Output } from "../ui/output.ts";
import { type InstallFlags, startService } from "../workers/install.ts";
import { FILE_SERVICE } from "../workers/service/names.ts";
import type { ServiceManager } from "../workers/service/service.ts";
import { alreadyRunning, runningState } from "../workers/state.ts";
import { readServiceConfig, ServiceConfig, variablesToSave, writeServiceConfig } from "./config.ts";

export interface FileInstall {
  path: string;
  names: string[];
  flags: EdgeChoice & ObserverFlags & InstallFlags;
}

/** Installs or updates the service, and waits until the edge has answered for every tunnel. */
export async function installFileService(
  manager: ServiceManager,
  { path, names, flags }: FileInstall,
  output: Output,
): Promise<void> {
  const file = await readTunnelsFile(path);
  const entries = selectEntries(file, names);
  if (entries.length === 0)
    throw new Failure("invalid_config", `${path} has no tunnels.`, "Add one, and try again.");
  // The service warns too, but only in its log.
  for (const warning of [...file.warnings, ...entries.flatMap(({ spec }) => spec.warnings ?? [])])
    output.warnOnce(warning);
  await manager.check();
  const running = await runningState(FILE_SERVICE);
  if (running && !running.isSupervised) throw alreadyRunning(FILE_SERVICE, running);

  const config = ServiceConfig.parse({
    version: 1,
    path,
    names,
    flags: { ...flags, logFile: flags.logFile && resolve(flags.logFile) },
    defaultEdge: [flags, file.edge].some(namesEdge) ? undefined : await edgeInUse(output),
    variables: await variablesToSave(path),
  });
  const earlier = await readServiceConfig().catch(() => undefined);
  if (earlier && earlier.path !== path)
    output.log("warn", `The service runs one file, so it no longer runs ${earlier.path}.`);
  const variables = Object.keys(config.variables);
  if (variables.length > 0)
    output.log(
      "info",
      `The service keeps these variables as they are now: ${variables.join(", ")}.`,
    );

  try {
    const hasNewConfig = await writeServiceConfig(config);
    const hasRefusal = running?.tunnels?.some(({ error }) => error !== null) ?? false;
    const start = { name: FILE_SERVICE, args: ["service", "run"], flags };
    await startService(manager, { ...start, mustRestart: hasNewConfig || hasRefusal }, output);
  } catch (cause) {
    const advice =
      "Fix that and run tunnel service install again, or remove the service with tunnel service uninstall.";
    throw new Failure("install_incomplete", messageOf(cause), advice, { cause });
  }
}

/** This is saved, so that a later `tunnel profile use` does not move the tunnels at the next boot. */
async function edgeInUse(output: Output): Promise<EdgeChoice> {
  const { profile, server, context } = await chooseEdge({}, output);
  return profile ? { profile, context } : { server: server.origin, context };
}
