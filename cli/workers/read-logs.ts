import { type FileHandle, open, stat } from "node:fs/promises";
import { setTimeout as sleep } from "node:timers/promises";
import { Failure } from "../base/failure.ts";
import { logFilesOf, logPathOf } from "./log-file.ts";
import { namesOf } from "./service/names.ts";

export const MAX_LOG_LINES = 100_000;
const POLL_MS = 200;

/** Reads a file's whole lines, and later those that have been added. */
class LineReader {
  readonly #file: FileHandle;
  #partial = Buffer.alloc(0);

  constructor(file: FileHandle) {
    this.#file = file;
  }

  static async open(path: string): Promise<LineReader | undefined> {
    return open(path).then(
      (file) => new LineReader(file),
      () => undefined,
    );
  }

  async read(): Promise<string[]> {
    const bytes = Buffer.concat([this.#partial, await this.#file.readFile()]);
    const end = bytes.lastIndexOf("\n") + 1;
    this.#partial = bytes.subarray(end);
    return bytes.toString("utf8", 0, end).split("\n").slice(0, -1);
  }

  async isAt(path: string): Promise<boolean> {
    const [own, named] = await Promise.all([this.#file.stat(), stat(path).catch(() => undefined)]);
    return own.ino === named?.ino;
  }

  close(): Promise<void> {
    return this.#file.close();
  }
}

async function linesOf(path: string): Promise<string[]> {
  const reader = await LineReader.open(path);
  return reader ? reader.read().finally(() => reader.close()) : [];
}

export interface LogQuery {
  /** How many of the last lines to read. Infinity reads every line of every file. */
  count: number;
  /** If set, reading continues across rotations until this aborts. */
  following: AbortSignal | undefined;
}

/** Yields batches of lines, oldest first. */
export async function* readLogs(
  name: string,
  { count, following }: LogQuery,
): AsyncGenerator<string[]> {
  const path = logPathOf(name);
  const files = await logFilesOf(name);
  if (files.length === 0) {
    throw new Failure(
      "no_log",
      `The ${namesOf(name).title} has no log yet.`,
      `It writes one once it is installed. See ${namesOf(name).command("status")}.`,
    );
  }
  const rotated = files.filter((file) => file.path !== path);
  let reader = await LineReader.open(path);
  try {
    let lines = (await reader?.read()) ?? [];
    if (count === Infinity) for (const file of rotated) yield await linesOf(file.path);
    else
      for (const file of rotated.toReversed())
        if (lines.length < count) lines = [...(await linesOf(file.path)), ...lines];
    yield lines.slice(Math.max(0, lines.length - count));

    if (!following) return;
    while (await sleep(POLL_MS, true, { signal: following }).catch(() => false)) {
      // This is checked before reading, so that the last lines of a rotated file are not missed.
      const isCurrent = await reader?.isAt(path);
      yield (await reader?.read()) ?? [];
      if (isCurrent) continue;
      await reader?.close();
      reader = await LineReader.open(path);
    }
  } finally {
    await reader?.close();
  }
}
