import { Agent, type AgentOptions } from "../agent/agent.ts";
import { formatTarget } from "../agent/target.ts";
import { untilSignalled } from "../commands/signals.ts";
import type { Watchers } from "./watchers.ts";

/** Serves a process's only tunnel until a signal stops it. Throws a failure that is final. */
export async function serveOne(
  name: string,
  options: AgentOptions,
  watchers: Watchers,
): Promise<void> {
  try {
    const fitted = { ...options, ...watchers.fit(options) };
    const agent = new Agent(fitted, (event) =>
      watchers.tell((watcher) => watcher.event?.(name, event)),
    );
    watchers.tell((watcher) =>
      watcher.started?.(name, formatTarget(options.target), options.sampleBytes > 0),
    );
    await untilSignalled(() => agent.close(), agent.run());
  } finally {
    watchers.tell((watcher) => watcher.stopped?.(name));
    await watchers.close();
  }
}
