import { Agent, type AgentOptions } from "../agent/agent.ts";
import { LifetimeOver } from "../agent/lifetime.ts";
import { formatTarget } from "../agent/target.ts";
import { untilSignalled } from "../base/signals.ts";
import type { ChildCommand } from "./child-command.ts";
import type { Observers } from "./observers.ts";

/**
 * Serves a process's only tunnel until a signal arrives or the child command ends. Throws a failure
 * that retrying cannot fix.
 */
export async function serveOne(
  name: string,
  options: AgentOptions,
  observers: Observers,
  child?: ChildCommand,
): Promise<void> {
  try {
    const adapted = { ...options, ...observers.adaptSpec(options) };
    const agent: Agent = new Agent(adapted, (event) => {
      observers.notify((observer) => observer.event?.(name, event));
      if (event.event === "online") child?.start(event.url, () => agent.close());
    });
    observers.notify((observer) =>
      observer.started?.(name, formatTarget(options.target), options.sampleBytes > 0),
    );
    // The child stops first, so that the tunnel can still relay its last responses.
    await untilSignalled((signal) => child?.stop(signal) || agent.close(), agent.run());
  } catch (error) {
    // A service manager would restart a command that fails, and so give it a new lifetime.
    if (!(error instanceof LifetimeOver)) throw error;
    const { message } = error;
    observers.notify((observer) => observer.event?.(name, { event: "hint", message }));
  } finally {
    observers.notify((observer) => observer.stopped?.(name));
    await observers.close();
    if (child) process.exitCode = await child.finish();
  }
}
