import { messageOf } from "../base/failure.ts";
import type { Output } from "../ui/output.ts";
import { localWorkerNames } from "./config.ts";
import { untilOnline } from "./install.ts";
import { stageService } from "./service/files.ts";
import { serviceManager } from "./service/manager.ts";
import { FILE_SERVICE, namesOf } from "./service/names.ts";
import type { ServiceManager } from "./service/service.ts";
import { readState } from "./state.ts";

export interface Refreshed {
  name: string;
  restarted: boolean;
  error?: string;
}

/** Moves every installed service to this build. It does not start a service that is stopped. */
export async function refreshServices(output: Output): Promise<Refreshed[]> {
  const manager = serviceManager();
  if (!manager) return [];
  const refreshed: Refreshed[] = [];
  for (const name of [...(await localWorkerNames()), FILE_SERVICE].filter(manager.isInstalled)) {
    refreshed.push(
      await refresh(name, manager, output).catch((error: unknown) => ({
        name,
        restarted: false,
        error: messageOf(error),
      })),
    );
  }
  return refreshed;
}

async function refresh(name: string, manager: ServiceManager, output: Output): Promise<Refreshed> {
  const earlier = await readState(name);
  const { hasChanged, prune } = await stageService(name, { keepsLauncher: true });
  const restarted = hasChanged && !["stopped", "failed"].includes(await manager.state(name));
  if (restarted) {
    output.log("info", `Restarting the ${namesOf(name).title}…`);
    await manager.start(name);
  }
  await prune();
  if (restarted) await untilOnline(name, earlier);
  return { name, restarted };
}
