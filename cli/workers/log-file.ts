import { mkdir, readdir, rm, stat } from "node:fs/promises";
import { basename } from "node:path";
import { finished } from "node:stream";
import { DAY_MS } from "../../protocol/limits.ts";
import { homePath } from "../config/home.ts";
import { namesOf } from "./service/names.ts";

const KEEP_MS = 7 * DAY_MS;
const KEEP_BYTES = 100_000_000;
const FILE_MEGABYTES = 10;
/** If the disk is too slow, lines are dropped so that traffic never waits. */
const MAX_UNWRITTEN_BYTES = 4_000_000;

export const logPathOf = (name: string): string => homePath("logs", namesOf(name).logFile);

interface LogFile {
  path: string;
  size: number;
  mtimeMs: number;
}

/** Lists the oldest file first, so the current one comes last. */
export async function logFilesOf(name: string): Promise<LogFile[]> {
  const current = basename(logPathOf(name));
  const names = await readdir(homePath("logs")).catch(() => []);
  const rotated = names
    .filter((file) => file.startsWith(`${current}.`))
    .toSorted((a, b) => a.localeCompare(b, "en", { numeric: true }));
  const files = await Promise.all(
    [...rotated, current].map((file) => {
      const path = homePath("logs", file);
      return stat(path).then(
        ({ size, mtimeMs }) => [{ path, size, mtimeMs }],
        () => [],
      );
    }),
  );
  return files.flat();
}

/**
 * Deletes logs by age and total size, and leaves room for the current file. The library can limit
 * only the number of files.
 */
async function pruneLogs(name: string): Promise<void> {
  let total = FILE_MEGABYTES * 2 ** 20;
  for (const { path, size, mtimeMs } of (await logFilesOf(name)).toReversed()) {
    if (path === logPathOf(name)) continue;
    total += size;
    if (total > KEEP_BYTES || Date.now() - mtimeMs > KEEP_MS) await rm(path, { force: true });
  }
}

export interface WorkerLog {
  write: (text: string) => void;
  close: () => Promise<void>;
}

export async function openWorkerLog(name: string): Promise<WorkerLog> {
  const { createStream } = await import("rotating-file-stream");
  await mkdir(homePath("logs"), { recursive: true, mode: 0o700 });
  await pruneLogs(name);
  const current = basename(logPathOf(name));
  const fileName = (rotated: { time: Date; index: number } | null): string =>
    rotated ? `${current}.${rotated.time.toISOString().slice(0, 10)}.${rotated.index}` : current;
  const stream = createStream(fileName, {
    path: homePath("logs"),
    interval: "1d",
    intervalUTC: true,
    intervalBoundary: true,
    initialRotation: true,
    size: `${FILE_MEGABYTES}M`,
    mode: 0o600,
  });
  finished(stream, (error) => error && console.error(`The log failed: ${error.message}`));
  stream.on("rotated", () => void pruneLogs(name).catch(() => {}));
  return {
    write: (text) => {
      const stamped = text.replaceAll(/^(?=.)/gm, `${new Date().toISOString()} `);
      if (!stream.destroyed && stream.writableLength < MAX_UNWRITTEN_BYTES) stream.write(stamped);
    },
    close: () => new Promise((resolve) => stream.end(resolve)),
  };
}
