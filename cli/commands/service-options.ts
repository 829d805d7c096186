import type { Command } from "commander";
import { untilSignalled } from "../base/signals.ts";
import { integerFrom } from "../options/arguments.ts";
import type { Output } from "../ui/output.ts";
import { printable } from "../ui/printable.ts";
import { MAX_LOG_LINES, readLogs } from "../workers/read-logs.ts";

// What `tunnel worker` and `tunnel service` share.

/** Adds the options of `InstallFlags`. */
export const withLingerOptions = (command: Command): Command =>
  command
    .option("--no-linger", "do not offer to keep it running after logout (Linux)")
    .option("--non-interactive", "ask nothing; on Linux this means --no-linger");

export interface LogFlags {
  lines: number;
  follow?: boolean;
  all?: boolean;
}

export const withLogOptions = (command: Command): Command =>
  command
    .option(
      "-n, --lines <n>",
      `the last so many lines, up to ${MAX_LOG_LINES}`,
      integerFrom(0, Number.MAX_SAFE_INTEGER),
      1000,
    )
    .option("-f, --follow", "keep printing new lines")
    .option("--all", "every line that is kept, oldest first");

export async function printLogs(name: string, flags: LogFlags, output: Output): Promise<void> {
  const stopping = new AbortController();
  const query = {
    count: flags.all ? Infinity : Math.min(flags.lines, MAX_LOG_LINES),
    following: flags.follow ? stopping.signal : undefined,
  };
  const print = async (): Promise<void> => {
    const batches: string[][] = [];
    for await (const lines of readLogs(name, query)) {
      if (!output.isJson) for (const line of lines) output.line(printable(line));
      else if (flags.follow) for (const line of lines) output.json({ event: "log", line });
      else batches.push(lines);
    }
    if (output.isJson && !flags.follow) output.json(batches.flat());
  };
  await untilSignalled(() => stopping.abort(), print());
}
