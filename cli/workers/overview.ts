import { listWorkers, type Worker } from "../../protocol/api/workers.ts";
import { type Api, collect } from "../api/api.ts";
import type { ChosenEdge } from "../profiles/choose-edge.ts";
import { localWorkerConfigs, type WorkerConfig } from "./config.ts";
import { belongsTo } from "./register.ts";
import { serviceManager } from "./service/manager.ts";
import { isAlive, readState } from "./state.ts";

/** A worker with its record on the edge, its config on this machine, or both. */
export interface KnownWorker {
  name: string;
  worker: Worker | undefined;
  config: WorkerConfig | undefined;
}

export const presenceOf = ({ worker, config }: KnownWorker): string =>
  worker && config ? "synced" : worker ? "server-only" : "local-only";

/** Lists the team's workers, including quarantined ones, with this machine's configs for them. */
export async function knownWorkers(api: Api, edge: ChosenEdge): Promise<KnownWorker[]> {
  const workers = await collect(api.each(listWorkers, { query: { all: "true" } }));
  const configs = (await localWorkerConfigs()).filter((config) => belongsTo(config, edge));
  return [
    ...workers.map((worker) => ({
      name: worker.name,
      worker,
      config: configs.find(({ id }) => id === worker.id),
    })),
    ...configs
      .filter(({ id }) => !workers.some((worker) => worker.id === id))
      .map((config) => ({ name: config.name, worker: undefined, config })),
  ].toSorted((a, b) => a.name.localeCompare(b.name));
}

/** Returns a text such as `systemd:running`, `launchd:stopped`, `foreground:running` or `none`. */
export async function localStatus(name: string): Promise<string> {
  const manager = serviceManager();
  const state = await readState(name);
  if (state && !state.isSupervised && (await isAlive(state))) return "foreground:running";
  return manager?.isInstalled(name) ? `${manager.kind}:${await manager.state(name)}` : "none";
}
