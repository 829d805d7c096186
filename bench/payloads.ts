import { randomBytes } from "node:crypto";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { MiB } from "../protocol/limits.ts";
import { ROOT } from "../test/harness/scratch.ts";

/** This is about 8 MB of real JavaScript from many authors, as a bundler wrote it. */
export const BUNDLE_FILE = join(ROOT, "node_modules/wrangler/wrangler-dist/cli.js");

/** Brotli cannot look back this far, so repeating the block does not make it compressible. */
export const randomBlock = (): Buffer => randomBytes(16 * MiB);

export const textBlock = (): Buffer => readFileSync(BUNDLE_FILE);

/** Gives `count` mebibytes of the block, and starts it again whenever it runs out. */
export function* mebibytesOf(block: Buffer, count: number): Generator<Buffer> {
  const whole = Math.floor(block.length / MiB);
  for (let index = 0; index < count; index++) {
    const start = (index % whole) * MiB;
    yield block.subarray(start, start + MiB);
  }
}
