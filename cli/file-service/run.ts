import { stat } from "node:fs/promises";
import { setTimeout as sleep } from "node:timers/promises";
import { MINUTE_MS } from "../../protocol/limits.ts";
import { asFailure, Failure } from "../base/failure.ts";
import { untilSignalled } from "../base/signals.ts";
import { runTunnelsFile } from "../tunnels-file/run.ts";
import { Output, type OutputOptions } from "../ui/output.ts";
import { openWorkerLog } from "../workers/log-file.ts";
import { FILE_SERVICE } from "../workers/service/names.ts";
import { claimWorker, type StateWriter } from "../workers/state.ts";
import { readServiceConfig, type ServiceConfig } from "./config.ts";
import { StateRecorder } from "./state-recorder.ts";

const POLL_MS = 500;

/** Does what `tunnel start` does, with the saved settings, and logs to the service's file. */
export async function runFileService(options: OutputOptions): Promise<void> {
  const log = await openWorkerLog(FILE_SERVICE);
  const output = new Output({ ...options, sink: log.write });
  const stopping = new AbortController();
  try {
    const config = await readServiceConfig();
    if (!config)
      throw new Failure(
        "no_config",
        "The service is not installed.",
        "Run: tunnel service install",
      );
    Object.assign(process.env, config.variables);
    const state = await claimWorker(FILE_SERVICE, true);
    await untilSignalled(
      () => stopping.abort(),
      keepRunning(config, state, output, stopping.signal),
    );
    await state.report({ phase: "stopped", tunnels: [] });
  } catch (error) {
    output.fail(error);
    throw error;
  } finally {
    output.flush();
    await log.close();
  }
}

/** It waits after a failure instead of exiting, so that saving the file is enough to fix it. */
async function keepRunning(
  { path, names, flags, defaultEdge }: ServiceConfig,
  state: StateWriter,
  output: Output,
  stopped: AbortSignal,
): Promise<void> {
  while (!stopped.aborted) {
    let version = await versionOf(path);
    const recorder = new StateRecorder(state);
    try {
      output.log("info", `Starting the tunnels in ${path}.`);
      const extras = { observer: recorder, defaultEdge };
      return await runTunnelsFile(path, names, { ...flags, plain: true }, output, extras);
    } catch (error) {
      const failure = asFailure(error);
      const isRefusal = failure.code === "all_failed";
      // A file that was running has had its saves applied already.
      if (isRefusal) version = await versionOf(path);
      output.fail(failure);
      await recorder.gaveUp(failure);
      // The edge would only repeat a refusal. Other failures, such as a busy port, may pass.
      const retryAt = isRefusal ? Infinity : Date.now() + MINUTE_MS;
      while (!stopped.aborted && Date.now() < retryAt && version === (await versionOf(path)))
        await sleep(POLL_MS, undefined, { signal: stopped }).catch(() => {});
    }
  }
}

const versionOf = (path: string): Promise<number | undefined> =>
  stat(path).then(
    ({ ctimeMs }) => ctimeMs,
    () => undefined,
  );
