import { scratchDirectory } from "./scratch.ts";

/** The tests start Node a thousand times, and it need compile each file only once. */
export default function setup() {
  const folder = scratchDirectory();
  process.env.NODE_COMPILE_CACHE = folder.path;
  return () => folder[Symbol.dispose]();
}
