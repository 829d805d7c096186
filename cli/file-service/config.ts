import { resolve } from "node:path";
import * as z from "zod";
import { Failure } from "../base/failure.ts";
import { homePath, readIfPresent } from "../config/home.ts";
import { decodeTextFile } from "../config/text-file.ts";
import { configPath } from "../config/user-config.ts";
import { variablesIn } from "../config/variables.ts";
import { writeIfChanged } from "../workers/service/files.ts";
import { FILE_SERVICE } from "../workers/service/names.ts";

const SavedEdge = z.object({
  server: z.string().optional(),
  token: z.string().optional(),
  profile: z.string().optional(),
  context: z.string().optional(),
});

/** What `tunnel service install` was given. Only its owner can read it, as it may hold secrets. */
export const ServiceConfig = z.object({
  version: z.literal(1),
  /** The absolute path of the tunnels.yaml. */
  path: z.string(),
  /** The tunnels to run. With none, it runs them all. */
  names: z.array(z.string()),
  flags: SavedEdge.extend({ statusPort: z.number().optional(), logFile: z.string().optional() }),
  /** The profile and context in use at the install, for a file that names no edge. */
  defaultEdge: SavedEdge.optional(),
  variables: z.record(z.string(), z.string()),
});
export type ServiceConfig = z.infer<typeof ServiceConfig>;

const savedPath = (): string => homePath("services", FILE_SERVICE, "config.json");

/** Returns whether it differs from what was saved before. */
export const writeServiceConfig = (config: ServiceConfig): Promise<boolean> =>
  writeIfChanged(savedPath(), `${JSON.stringify(config, undefined, 2)}\n`);

export async function readServiceConfig(): Promise<ServiceConfig | undefined> {
  const bytes = await readIfPresent(savedPath());
  try {
    return bytes && ServiceConfig.parse(JSON.parse(decodeTextFile(bytes)));
  } catch {
    throw new Failure(
      "invalid_config",
      `${savedPath()} is damaged, or from a newer version of Tunnel.`,
      "Run tunnel service install again.",
    );
  }
}

/** A service does not get the shell's variables. These are ours, and those that the files name. */
export async function variablesToSave(path: string): Promise<Record<string, string>> {
  const files = await Promise.all([path, configPath()].map(readIfPresent));
  const named = new Set(
    files.flatMap((bytes) => (bytes ? variablesIn(decodeTextFile(bytes)) : [])),
  );
  const saved: Record<string, string> = {};
  for (const [name, value] of Object.entries(process.env)) {
    const isOurs = name.startsWith("TUNNEL_") && name !== "TUNNEL_HOME";
    if (value && (isOurs || named.has(name))) saved[name] = value;
  }
  // The service runs in another directory.
  if (saved.TUNNEL_CLIENT_CERT) saved.TUNNEL_CLIENT_CERT = resolve(saved.TUNNEL_CLIENT_CERT);
  return saved;
}
