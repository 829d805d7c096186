import { formatTarget, protocolOf } from "../agent/target.ts";
import { withAdvice } from "../api/edge-errors.ts";
import { asFailure, Failure } from "../base/failure.ts";
import { LOCAL_PROFILE } from "../config/user-config.ts";
import { loadDefaults } from "../options/defaults.ts";
import type { TunnelFlags } from "../options/flags.ts";
import { folderWarnings } from "../options/shared-folders.ts";
import { specFrom } from "../options/tunnel-spec.ts";
import { chooseEdge, updateNotice } from "../profiles/choose-edge.ts";
import { type ObserverFlags, Observers } from "../run/observers.ts";
import { serveOne } from "../run/serve-one.ts";
import type { TunnelObserver } from "../run/tunnel-observer.ts";
import { TunnelPrinter } from "../run/tunnel-printer.ts";
import { Output, type OutputOptions } from "../ui/output.ts";
import { readWorkerConfig, unknownOptionWarnings, targetOf, type WorkerConfig } from "./config.ts";
import { openWorkerLog } from "./log-file.ts";
import { type StateWriter, claimWorker, errorNow } from "./state.ts";

/** A supervisor should restart the worker after these failures. Any other would only repeat. */
const TRANSIENT_CODES = /^(internal|invalid_folder|locked|local_edge_|port_in_use)/;

export interface WorkerRun {
  name: string;
  /** Overrides the saved target for this run only. */
  target: string | undefined;
  given: TunnelFlags;
  flags: OutputOptions & ObserverFlags & { supervised?: boolean };
}

/** Runs a worker. Under a supervisor it logs to a file, and exits with 0 after a final refusal. */
export async function runWorker(run: WorkerRun): Promise<void> {
  const isSupervised = run.flags.supervised ?? false;
  const log = isSupervised ? await openWorkerLog(run.name) : undefined;
  const toStderr = run.flags.json
    ? undefined
    : (text: string): void => void process.stderr.write(text);
  const output = new Output({ ...run.flags, sink: log?.write ?? toStderr });
  let state: StateWriter | undefined;
  try {
    const config = await readWorkerConfig(run.name);
    if (!config) {
      throw new Failure(
        "no_config",
        `This machine has no worker ${run.name}.`,
        `Run: tunnel worker install ${run.name}`,
      );
    }
    output.warnAll(await unknownOptionWarnings(config));
    state = await claimWorker(run.name, isSupervised);
    await attach(run, config, state, output);
    await state.report({ phase: "stopped" });
  } catch (error) {
    const failure = asFailure(error);
    const isFinal = !TRANSIENT_CODES.test(failure.code);
    await state?.report({
      phase: isFinal ? "refused" : "stopped",
      lastError: errorNow(failure.message),
    });
    if (log) output.fail(failure);
    if (!log || !isFinal) throw failure;
  } finally {
    output.flush();
    await log?.close();
  }
}

async function attach(
  { name, target, given, flags }: WorkerRun,
  config: WorkerConfig,
  state: StateWriter,
  output: Output,
): Promise<void> {
  const spec = await specFrom(target ?? targetOf(config), { ...config.options, ...given });
  output.log(
    "info",
    `Starting the worker ${name} (${config.id}), for ${formatTarget(spec.target)}.`,
  );
  output.warnAll(await folderWarnings(spec));
  // A service does not depend on config.yaml, so a fault in that file must not stop it.
  if (!config.isGuarded && !flags.supervised) {
    const defaults = await loadDefaults({ ...config.options, ...given }).catch(() => undefined);
    const guards = defaults?.missingFrom(protocolOf(spec.target), spec.rules, { guardsOnly: true });
    output.warnAll(guards ?? []);
  }
  const { token } = config;
  // The worker uses its own token, so changes to the user's profiles do not affect it.
  const edge = config.isLocalEdge
    ? await chooseEdge({ profile: LOCAL_PROFILE, token, context: "personal" }, output)
    : { server: new URL(config.server), token, onVersion: updateNotice(output) };

  const observers = await Observers.open(flags, output);
  observers.add(new TunnelPrinter(output, { isLabelled: false }));
  observers.add(stateRecorder(state));
  const options = {
    ...spec,
    edge,
    name: undefined,
    followsRecordPort: (target ?? config.target) === undefined,
    isUnattended: true,
  };
  await serveOne(name, options, observers).catch((error: unknown) => {
    throw withAdvice(error, () => ({
      tunnel_in_use: "It is attached elsewhere. Stop it there, or add --replace or --pool.",
      unauthorized: `Get it a new token with: tunnel worker install ${name}`,
    }));
  });
}

function stateRecorder({ report }: StateWriter): TunnelObserver {
  let lastReason: string | undefined;
  return {
    event(_name, event) {
      if (event.event === "online") {
        lastReason = undefined;
        void report({ phase: "online", url: event.url, target: event.routes[0]?.target ?? null });
      } else if (event.event === "reconnecting" && event.reason !== lastReason) {
        lastReason = event.reason;
        void report({ phase: "connecting", lastError: errorNow(event.reason) });
      }
    },
  };
}
