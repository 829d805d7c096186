import { createHash } from "node:crypto";
import * as z from "zod";
import { Failure } from "../failure.ts";
import { homePath, readIfPresent, writePrivateFile } from "./home.ts";

/** What a made-up name is remembered for. */
export interface NameKey {
  /** The edge's origin, or the local profile's name: the local edge's port may change. */
  edge: string;
  directory: string;
  target: string;
}

const Entry = z.object({ version: z.literal(1), name: z.string() });

// A file each, so that agents that start together need no lock.
function pathOf({ edge, directory, target }: NameKey): string {
  const digest = createHash("sha256")
    .update(JSON.stringify([edge, directory, target]))
    .digest("hex");
  return homePath("names", `${digest.slice(0, 32)}.json`);
}

export async function recallName(key: NameKey): Promise<string | undefined> {
  const path = pathOf(key);
  const bytes = await readIfPresent(path);
  try {
    return bytes && Entry.parse(JSON.parse(bytes.toString())).name;
  } catch (cause) {
    const advice = "Use --subdomain to choose a name, or --new for a fresh one.";
    throw new Failure("invalid_config", `The name saved in ${path} cannot be read.`, advice, {
      cause,
    });
  }
}

export function rememberName(key: NameKey, name: string): Promise<void> {
  return writePrivateFile(pathOf(key), `${JSON.stringify({ version: 1, name, ...key })}\n`);
}
