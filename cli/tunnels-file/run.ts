import { once } from "node:events";
import { basename } from "node:path";
import { asFailure, Failure } from "../base/failure.ts";
import { untilSignalled } from "../base/signals.ts";
import type { EdgeChoice } from "../profiles/choose-edge.ts";
import { type ObserverFlags, Observers } from "../run/observers.ts";
import type { TunnelObserver } from "../run/tunnel-observer.ts";
import { TunnelPrinter } from "../run/tunnel-printer.ts";
import type { Output } from "../ui/output.ts";
import { followFile } from "./follow-file.ts";
import { planner } from "./plan.ts";
import { TunnelSet } from "./tunnel-set.ts";

const ALL_EXPIRED = "Every tunnel has expired.";

/** Runs a file's tunnels, and follows its changes, until it is told to stop. */
export async function runTunnelsFile(
  path: string,
  names: string[],
  flags: EdgeChoice & ObserverFlags & { plain?: boolean },
  output: Output,
  { observer: extra, defaultEdge }: { observer?: TunnelObserver; defaultEdge?: EdgeChoice } = {},
): Promise<void> {
  const hasScreen =
    process.stdout.isTTY &&
    process.stdin.isTTY &&
    process.env.TERM !== "dumb" &&
    !output.isJson &&
    !flags.plain;
  const observers = await Observers.open(flags, output);
  if (extra) observers.add(extra);
  const plan = planner({ path, names, choice: flags, defaultEdge, observers, output });
  const stopping = new AbortController();
  const stopped = once(stopping.signal, "abort");
  // With a screen, the user can fix the file while we wait. A script needs an exit code instead.
  const tunnels = new TunnelSet(observers, () => {
    if (tunnels.hasAllExpired) stopping.abort(ALL_EXPIRED);
    else if (!hasScreen && tunnels.hasAllFailed)
      stopping.abort(new Failure("all_failed", "None of the tunnels could be kept open."));
  });
  const stop = (): void => (stopping.signal.aborted ? void tunnels.close() : stopping.abort());

  const reload = async (): Promise<void> => {
    const failure = await plan().then((wanted) => tunnels.apply(wanted), asFailure);
    observers.notify((observer) => observer.reloaded?.(failure || undefined));
  };
  const first = plan();
  // The file is followed from the start, so that a save during the first connection is seen.
  const unfollow = followFile(path, () => first.then(reload, () => {}));
  let closeScreen: (() => void) | undefined;
  try {
    if (!hasScreen) observers.add(new TunnelPrinter(output, { isLabelled: true }));
    tunnels.apply(await first);
    if (hasScreen)
      closeScreen = (await import("../run/status-screen/screen.tsx")).showStatusScreen(
        observers.statusStore,
        basename(path),
        stop,
      );
    await untilSignalled(
      stop,
      stopped.then(unfollow).then(() => tunnels.close()),
    );
    if (stopping.signal.reason instanceof Failure) throw stopping.signal.reason;
  } finally {
    await unfollow();
    closeScreen?.();
    await tunnels.close();
    await observers.close();
  }
  // The screen showed why each tunnel ended, and is gone now.
  if (hasScreen && stopping.signal.reason === ALL_EXPIRED) output.line(ALL_EXPIRED);
}
