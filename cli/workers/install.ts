import { setTimeout as sleep } from "node:timers/promises";
import { serviceGaps } from "../../protocol/options/carried-rules.ts";
import { Failure, messageOf } from "../base/failure.ts";
import type { Output } from "../ui/output.ts";
import { isInteractive } from "../ui/prompts.ts";
import { readWorkerConfig } from "./config.ts";
import { ensureWorker, type Registered, type Registration, teamSlugOf } from "./register.ts";
import { launcherPathOf, stageService } from "./service/files.ts";
import { ensureLinger } from "./service/linger.ts";
import { serviceManager } from "./service/manager.ts";
import { FILE_SERVICE, namesOf } from "./service/names.ts";
import type { ServiceManager } from "./service/service.ts";
import { alreadyRunning, readState, runningState, type WorkerState } from "./state.ts";

const CONNECT_TIMEOUT_MS = 45_000;
const POLL_MS = 100;

export interface InstallFlags {
  linger: boolean;
  nonInteractive?: boolean;
}

export interface Started {
  service: { kind: string; path: string; survivesLogout: boolean };
  state: WorkerState;
}

export interface ServiceStart {
  name: string;
  /** What the service passes to the CLI. */
  args: string[];
  flags: InstallFlags;
  /** Whether a process that is online must be replaced even if the service's files are the same. */
  mustRestart: boolean;
}

export function requireServiceManager(
  alternative = "Run tunnel worker create, and have Task Scheduler run tunnel worker start.",
): ServiceManager {
  const manager = serviceManager();
  if (manager) return manager;
  throw new Failure(
    "unsupported_platform",
    "Tunnel installs services on Linux and macOS only, and not on Windows.",
    `${alternative} docs/workers.md has the recipe.`,
  );
}

export async function installWorker(
  registration: Registration,
  flags: InstallFlags,
): Promise<Registered & Started> {
  const { name, edge, output } = registration;
  const manager = requireServiceManager();
  teamSlugOf(edge);
  await manager.check();
  const running = await runningState(name);
  if (running && !running.isSupervised) throw alreadyRunning(name, running);

  const configBefore = JSON.stringify(await readWorkerConfig(name));
  const registered = await ensureWorker(registration);
  // The service warns too, but only in its log.
  for (const gap of serviceGaps(registered.worker)) output.log("warn", gap);
  try {
    const args = ["worker", "start", name, "--supervised"];
    const mustRestart = configBefore !== JSON.stringify(await readWorkerConfig(name));
    const started = await startService(manager, { name, args, flags, mustRestart }, output);
    return { ...registered, ...started };
  } catch (cause) {
    const advice = `The worker is registered, and its service is partly set up. Run tunnel worker install ${name} again to finish, or tunnel worker uninstall ${name} to remove it.`;
    throw new Failure("install_incomplete", messageOf(cause), advice, { cause });
  }
}

/** Writes a service's files, starts it unless it is up to date, and waits until it is online. */
export async function startService(
  manager: ServiceManager,
  { name, args, flags, mustRestart }: ServiceStart,
  output: Output,
): Promise<Started> {
  const staged = await stageService(name);
  const unit = await manager.write(name, ["/bin/sh", launcherPathOf(name), ...args]);
  const survivesLogout = await keepRunningAfterLogout(manager, flags, output);

  const earlier = await readState(name);
  const isOnline = (await runningState(name))?.phase === "online";
  const isCurrent = isOnline && !mustRestart && !staged.hasChanged && !unit.hasChanged;
  if (!isCurrent) await manager.start(name);
  await staged.prune();
  output.log("info", `Waiting for the ${namesOf(name).title} to connect…`);
  const state = await untilOnline(name, isCurrent ? undefined : earlier);
  return { state, service: { kind: manager.kind, path: unit.path, survivesLogout } };
}

async function keepRunningAfterLogout(
  { kind }: ServiceManager,
  { linger, nonInteractive }: InstallFlags,
  output: Output,
): Promise<boolean> {
  if (kind === "systemd") return ensureLinger(linger && !nonInteractive && isInteractive(), output);
  if (nonInteractive || !linger)
    output.log("warn", "--non-interactive and --no-linger have no effect on macOS.");
  output.log(
    "warn",
    "A launchd user agent runs from login to logout. Turn on automatic login to have it run from boot.",
  );
  return false;
}

/**
 * Waits until the new process reports that it is online. It ignores the previous process's state.
 */
export async function untilOnline(
  name: string,
  predecessor: WorkerState | undefined,
): Promise<WorkerState> {
  let state: WorkerState | undefined;
  for (
    const deadline = Date.now() + CONNECT_TIMEOUT_MS;
    Date.now() < deadline;
    await sleep(POLL_MS)
  ) {
    const read = await readState(name);
    state = read?.proof === predecessor?.proof ? undefined : read;
    if (state?.phase === "online") return state;
    if (state?.phase === "refused") {
      const what = name === FILE_SERVICE ? "No tunnel is running" : "The edge refused the worker";
      throw new Error(`${what}: ${state.lastError?.message}`);
    }
  }
  const lastError = state?.tunnels?.find(({ error }) => error)?.error ?? state?.lastError?.message;
  const why = state
    ? `has not connected, and keeps trying. ${lastError ?? ""}`
    : `did not start. See ${namesOf(name).command("status")}.`;
  throw new Error(`The service ${why}`);
}
