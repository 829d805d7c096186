import { rm } from "node:fs/promises";
import { webhooksIn } from "../../protocol/api/backlogs.ts";
import { deleteWorker } from "../../protocol/api/workers.ts";
import { describeUndelivered } from "../../protocol/options/describe-backlogs.ts";
import { Api } from "../api/api.ts";
import { EdgeRefusal } from "../api/edge-errors.ts";
import { Failure, messageOf } from "../base/failure.ts";
import { chooseEdge, type EdgeChoice } from "../profiles/choose-edge.ts";
import type { Output } from "../ui/output.ts";
import { readWorkerConfig, removeWorkerConfig } from "./config.ts";
import { belongsTo, teamSlugOf } from "./register.ts";
import { removeServiceFiles } from "./service/files.ts";
import { undoLinger } from "./service/linger.ts";
import { serviceManager } from "./service/manager.ts";
import type { ServiceManager } from "./service/service.ts";
import { removeState } from "./state.ts";

export interface RemoveFlags extends EdgeChoice {
  deleteOnServer?: boolean;
  force?: boolean;
}

export interface Removed {
  name: string;
  quarantined: boolean;
  configRemoved: boolean;
  serviceRemoved: boolean;
  failures: string[];
}

/** Returns whether there was a record. By default, the local config decides the team. */
async function quarantine(name: string, choice: EdgeChoice, output: Output): Promise<boolean> {
  const config = await readWorkerConfig(name).catch(() => undefined);
  const edge = await chooseEdge({ ...choice, context: choice.context || config?.context }, output);
  teamSlugOf(edge);
  if (config && !belongsTo(config, edge)) {
    throw new Failure(
      "conflict",
      `This machine's worker ${name} is of ${config.context} at ${config.server}.`,
      "Choose that edge and context.",
    );
  }
  try {
    const params = { id: config?.id ?? name };
    const { backlog } = await new Api(edge).call(deleteWorker, { params });
    if (backlog && webhooksIn(backlog) > 0)
      output.log("warn", `Its inbox has ${describeUndelivered(backlog)}. See: tunnel inbox --help`);
    return true;
  } catch (error) {
    if (error instanceof EdgeRefusal && error.code === "not_found") return false;
    throw error;
  }
}

/** The edge is asked first, so that its refusal leaves everything as it was. */
export async function removeWorker(
  name: string,
  flags: RemoveFlags,
  what: "config" | "service too",
  output: Output,
): Promise<Removed> {
  const removed: Removed = {
    name,
    quarantined: false,
    configRemoved: false,
    serviceRemoved: false,
    failures: [],
  };
  const step = async (title: string, work: () => Promise<unknown>): Promise<void> => {
    try {
      await work();
    } catch (error) {
      if (!flags.force) throw error;
      removed.failures.push(`${title}: ${messageOf(error)}`);
    }
  };

  if (flags.deleteOnServer)
    await step(
      "Quarantining the record",
      async () => (removed.quarantined = await quarantine(name, flags, output)),
    );
  const manager = serviceManager();
  if (what === "service too" && manager) {
    removed.serviceRemoved = manager.isInstalled(name);
    await step("Stopping the service", () => manager.remove(name, output));
    await step("Removing the service's files", () => removeFiles(manager, name, output));
  }
  await step(
    "Removing the config",
    async () => (removed.configRemoved = await removeWorkerConfig(name)),
  );
  return removed;
}

export async function removeService(
  manager: ServiceManager,
  name: string,
  output: Output,
): Promise<void> {
  await manager.remove(name, output);
  await removeFiles(manager, name, output);
  await removeState(name);
}

async function removeFiles(manager: ServiceManager, name: string, output: Output): Promise<void> {
  // The unit is still there if the service could not be stopped, and `--force` was given.
  const path = manager.pathOf(name);
  if (path) await rm(path, { force: true });
  if (await removeServiceFiles(name)) await undoLinger(output);
}
