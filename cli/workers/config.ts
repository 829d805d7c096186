import { readdir, readFile, rm } from "node:fs/promises";
import * as z from "zod";
import { workerNameProblem } from "../../protocol/names.ts";
import { codeOf, Failure } from "../base/failure.ts";
import { homePath, readIfPresent, writePrivateFile } from "../config/home.ts";
import { decodeTextFile } from "../config/text-file.ts";
import { FLAG_SCHEMAS, TunnelFlags } from "../options/flags.ts";

const DEFAULT_WORKER_PORT = 3000;

/** All that a worker needs to run, with no user signed in. */
export const WorkerConfig = z.object({
  version: z.literal(1),
  id: z.string(),
  name: z.string(),
  subdomain: z.string(),
  context: z.string(),
  server: z.string(),
  /** Whether it uses the shared local edge, whose port may change. */
  isLocalEdge: z.boolean(),
  token: z.string(),
  /** The target as the user gave it. Without one, each start uses the port on the record. */
  target: z.string().optional(),
  /** The record's last known port, to print when the edge cannot be reached. */
  recordPort: z.number().nullable(),
  /** Whether it had access rules when last seen. Only the edge stores the rules themselves. */
  isGuarded: z.boolean(),
  options: TunnelFlags,
});
export type WorkerConfig = z.infer<typeof WorkerConfig>;

/** Rejects an unsafe name, because it becomes part of file paths and of a service's name. */
export function checkedWorkerName(text: string, slug?: string): string {
  const name = text.trim().toLowerCase();
  const problem = workerNameProblem(name, slug);
  if (problem) throw new Failure("invalid_name", `The worker name "${name}" ${problem}.`);
  return name;
}

const pathOf = (name: string): string => homePath("workers", `${name}.json`);

export const targetOf = ({
  target,
  recordPort,
}: Pick<WorkerConfig, "target" | "recordPort">): string =>
  target ?? String(recordPort ?? DEFAULT_WORKER_PORT);

export async function readWorkerConfig(name: string): Promise<WorkerConfig | undefined> {
  const bytes = await readIfPresent(pathOf(name)).catch((error: unknown) => {
    if (codeOf(error) !== "ENOTDIR") throw error;
  });
  try {
    return bytes ? WorkerConfig.parse(JSON.parse(decodeTextFile(bytes))) : undefined;
  } catch {
    const advice = `Run tunnel worker rm ${name}, then tunnel worker install ${name}.`;
    throw new Failure(
      "invalid_config",
      `${pathOf(name)} is damaged, or from a newer version of Tunnel.`,
      advice,
    );
  }
}

const AnyConfig = z.looseObject({ id: z.string(), options: z.record(z.string(), z.unknown()) });

const without = (known: object, given: object): Record<string, unknown> =>
  Object.fromEntries(Object.entries(given).filter(([key]) => !Object.hasOwn(known, key)));

/** Returns the fields and options that a later version saved for this worker. */
async function readUnknownParts({
  name,
  id,
}: WorkerConfig): Promise<Record<"fields" | "options", Record<string, unknown>>> {
  const saved = await readFile(pathOf(name))
    .then((bytes) => AnyConfig.parse(JSON.parse(decodeTextFile(bytes))))
    .catch(() => undefined);
  if (saved?.id !== id) return { fields: {}, options: {} };
  return {
    fields: without(WorkerConfig.shape, saved),
    options: without(FLAG_SCHEMAS, saved.options),
  };
}

/** Keeps what a later version saved, so that it is there after the next update. */
export async function writeWorkerConfig(config: WorkerConfig): Promise<void> {
  const { fields, options } = await readUnknownParts(config);
  const whole = { ...config, ...fields, options: { ...config.options, ...options } };
  await writePrivateFile(pathOf(config.name), `${JSON.stringify(whole, undefined, 2)}\n`);
}

/** Returns a warning for each saved option that this version cannot act on. */
export async function unknownOptionWarnings(config: WorkerConfig): Promise<string[]> {
  return Object.keys((await readUnknownParts(config)).options).map(
    (option) =>
      `The option "${option}" is from a later version of Tunnel, and has no effect. Update Tunnel, or remove it from ${pathOf(config.name)}.`,
  );
}

/** Returns whether there was a config. */
export async function removeWorkerConfig(name: string): Promise<boolean> {
  const existed = (await localWorkerNames()).includes(name);
  if (existed) await rm(pathOf(name));
  await rm(homePath("workers", "state", `${name}.json`), { force: true }).catch(() => {});
  return existed;
}

/** Leaves out a config that cannot be read. */
export async function localWorkerConfigs(): Promise<WorkerConfig[]> {
  const configs = await Promise.all(
    (await localWorkerNames()).map((name) => readWorkerConfig(name).catch(() => undefined)),
  );
  return configs.filter((config) => config !== undefined);
}

export async function localWorkerNames(): Promise<string[]> {
  const files = await readdir(homePath("workers")).catch(() => []);
  return files.flatMap((file) => /^([a-z\d-]+)\.json$/.exec(file)?.[1] ?? []).toSorted();
}
