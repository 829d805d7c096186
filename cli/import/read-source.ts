import { createReadStream } from "node:fs";
import { basename } from "node:path";
import { buffer } from "node:stream/consumers";
import { MiB } from "../../protocol/limits.ts";
import { Failure, messageOf } from "../base/failure.ts";
import { type YamlNode, YamlSource } from "../config/yaml-source.ts";

/** Reads a YAML or JSON file of up to 1 MiB. */
export async function readSource(path: string): Promise<YamlNode> {
  const bytes = await buffer(createReadStream(path, { end: MiB })).catch((cause: unknown) => {
    throw new Failure("no_config", `Cannot read ${path}: ${messageOf(cause)}`);
  });
  if (bytes.length > MiB) throw new Failure("invalid_config", `${path} is larger than 1 MiB.`);
  return new YamlSource(basename(path), bytes).root;
}
