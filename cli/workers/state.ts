import { randomUUID } from "node:crypto";
import { once } from "node:events";
import { rm } from "node:fs/promises";
import { connect, createServer } from "node:net";
import { setTimeout as sleep } from "node:timers/promises";
import * as z from "zod";
import { Failure } from "../base/failure.ts";
import { withFolderLock } from "../base/folder-lock.ts";
import { listenOnLoopback } from "../base/ports.ts";
import { homePath, readIfPresent, writePrivateFile } from "../config/home.ts";
import { namesOf } from "./service/names.ts";

const PROOF_TIMEOUT_MS = 2000;
const STOP_TIMEOUT_MS = 15_000;

const TunnelState = z.object({
  name: z.string(),
  state: z.enum(["connecting", "online", "refused"]),
  url: z.string().nullable(),
  target: z.string(),
  error: z.string().nullable(),
});
export type TunnelState = z.infer<typeof TunnelState>;

/** The state that a worker's process last saved. The process may have died since then. */
const WorkerState = z.object({
  version: z.literal(1),
  pid: z.number(),
  /**
   * A live process answers on this loopback port with `proof`. A pid alone could have been reused.
   */
  port: z.number(),
  proof: z.string(),
  isSupervised: z.boolean(),
  phase: z.enum(["connecting", "online", "refused", "stopped"]),
  url: z.string().nullable(),
  target: z.string().nullable(),
  lastError: z.object({ message: z.string(), time: z.string() }).nullable(),
  /** Only the service that runs a tunnels.yaml has these. */
  tunnels: z.array(TunnelState).optional(),
});
export type WorkerState = z.infer<typeof WorkerState>;

const pathOf = (name: string): string => homePath("workers", "state", `${name}.json`);

export const errorNow = (message: string): WorkerState["lastError"] => ({
  message,
  time: new Date().toISOString(),
});

export const removeState = (name: string): Promise<void> =>
  rm(pathOf(name), { force: true }).catch(() => {});

export async function readState(name: string): Promise<WorkerState | undefined> {
  try {
    return WorkerState.parse(JSON.parse(String(await readIfPresent(pathOf(name)))));
  } catch {
    return undefined;
  }
}

export async function isAlive({ port, proof }: WorkerState): Promise<boolean> {
  const socket = connect({
    port,
    host: "127.0.0.1",
    signal: AbortSignal.timeout(PROOF_TIMEOUT_MS),
  });
  try {
    return String((await Promise.race([once(socket, "data"), once(socket, "end")]))[0]) === proof;
  } catch {
    return false;
  } finally {
    socket.on("error", () => {}).destroy();
  }
}

/** Returns the state only if its process is alive. */
export async function runningState(name: string): Promise<WorkerState | undefined> {
  const state = await readState(name);
  return state && (await isAlive(state)) ? state : undefined;
}

/** Stops a service's process without its manager. It exits with 0, so it is not restarted. */
export async function stopProcess(name: string): Promise<void> {
  const state = await runningState(name);
  if (!state?.isSupervised) return;
  process.kill(state.pid);
  for (const deadline = Date.now() + STOP_TIMEOUT_MS; await isAlive(state); await sleep(50)) {
    if (Date.now() > deadline)
      throw new Failure("service_failed", `Process ${state.pid} did not stop.`, "Try again.");
  }
}

export function alreadyRunning(name: string, { pid, isSupervised }: WorkerState): Failure {
  const { title, command } = namesOf(name);
  const advice = isSupervised
    ? `It is the service. See ${command("status")}.`
    : "Stop that one first.";
  return new Failure(
    "already_running",
    `The ${title} is already running here, as process ${pid}.`,
    advice,
  );
}

export interface StateWriter {
  /** Resolves when the change is written. A full disk does not stop the worker. */
  report: (change: Partial<WorkerState>) => Promise<void>;
}

/** Registers this process as the one that runs the worker here. Throws if another is running it. */
export function claimWorker(name: string, isSupervised: boolean): Promise<StateWriter> {
  const claim = async (): Promise<StateWriter> => {
    const earlier = await readState(name);
    if (earlier && (await isAlive(earlier))) throw alreadyRunning(name, earlier);
    const proof = randomUUID();
    const server = createServer((socket) =>
      socket
        .on("error", () => {})
        .unref()
        .end(proof),
    ).unref();
    const port = await listenOnLoopback(server, 0);
    const lastError = earlier?.lastError ?? null;
    const state: WorkerState = {
      version: 1,
      pid: process.pid,
      port,
      proof,
      isSupervised,
      phase: "connecting",
      url: null,
      target: null,
      lastError,
    };

    let writes = Promise.resolve();
    let isQueued = false;
    const write = (): Promise<void> => {
      isQueued = false;
      return writePrivateFile(pathOf(name), JSON.stringify(state)).catch(() => {});
    };
    const report: StateWriter["report"] = (change) => {
      Object.assign(state, change);
      // A write that has not started yet includes this change too.
      if (!isQueued) writes = writes.then(write);
      isQueued = true;
      return writes;
    };
    await report({});
    return { report };
  };
  return withFolderLock(homePath("workers", "state"), { timeoutMs: 30_000 }, claim);
}
