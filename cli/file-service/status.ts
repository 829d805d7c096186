import type { Output } from "../ui/output.ts";
import { printFields, printList, shortTime } from "../ui/table.ts";
import { logPathOf } from "../workers/log-file.ts";
import { localStatus } from "../workers/overview.ts";
import { serviceManager } from "../workers/service/manager.ts";
import { FILE_SERVICE } from "../workers/service/names.ts";
import { readState, runningState, type TunnelState, type WorkerState } from "../workers/state.ts";
import { readServiceConfig } from "./config.ts";

export interface ServiceStatus {
  /** A text such as `systemd:running`, or `none`. */
  local: string;
  file: string | null;
  service: string | null;
  log: string;
  lastError: WorkerState["lastError"];
  tunnels: TunnelState[];
}

export async function serviceStatus(): Promise<ServiceStatus> {
  return {
    local: await localStatus(FILE_SERVICE),
    file: (await readServiceConfig())?.path ?? null,
    service: serviceManager()?.pathOf(FILE_SERVICE) ?? null,
    log: logPathOf(FILE_SERVICE),
    lastError: (await readState(FILE_SERVICE))?.lastError ?? null,
    tunnels: (await runningState(FILE_SERVICE))?.tunnels ?? [],
  };
}

export function printStatus(output: Output, status: ServiceStatus): void {
  if (output.isJson) return output.json(status);
  const { local, file, service, log, lastError, tunnels } = status;
  if (local === "none")
    return output.log("info", "The service is not installed. Run: tunnel service install");
  printFields(output, status, {
    State: local,
    File: file,
    Service: service,
    Log: log,
    "Last error": lastError && `${lastError.message} (${shortTime(lastError.time)})`,
  });
  output.line();
  printList(
    output,
    tunnels,
    {
      NAME: (row) => row.name,
      STATE: (row) => row.state,
      URL: (row) => row.url,
      TARGET: (row) => row.target,
    },
    "No tunnel is running. See: tunnel service logs",
  );
  for (const { name, error } of tunnels) if (error) output.log("error", `${name}: ${error}`);
}
