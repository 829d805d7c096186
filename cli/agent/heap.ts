import { getHeapSpaceStatistics, setFlagsFromString } from "node:v8";
import { runInNewContext } from "node:vm";
import { KiB, MiB } from "../../protocol/limits.ts";

/** The young heap doubles until it has this much room. Requests in flight outlive a smaller one. */
const YOUNG_HEAP_BYTES = 3 * MiB;
const BULK_MESSAGE_BYTES = 32 * KiB;
const COLLECT_EVERY_BYTES = 2 * MiB;

let isTuned = false;
let growthFactor: number | undefined;
let collect: NodeJS.GCFunction | undefined;
let relayedBytes = 0;

/**
 * Keeps the heap small. Call it only in the CLI's own process, never from the library. Nearly all
 * that a relay allocates is garbage at once, but V8 would let about 200 MB of it build up and then
 * pause to collect the whole heap.
 */
export function tuneHeap(): void {
  setGrowthFactor(1);
  new PerformanceObserver(limitYoungHeap).observe({ entryTypes: ["gc"] });
  setFlagsFromString("--heap-growing-percent=100");
  // In so small a heap, waiting for other threads takes longer than the collection.
  setFlagsFromString("--no-parallel-scavenge");
  isTuned = true;
}

/** A running process cannot set the young heap's size, but it can say whether that may grow. */
function limitYoungHeap(): void {
  const young = getHeapSpaceStatistics().find((space) => space.space_name === "new_space");
  const isSmall = young && young.space_used_size + young.space_available_size < YOUNG_HEAP_BYTES;
  setGrowthFactor(isSmall ? 2 : 1);
}

function setGrowthFactor(factor: number): void {
  if (factor !== growthFactor) setFlagsFromString(`--semi-space-growth-factor=${factor}`);
  growthFactor = factor;
}

/**
 * Starts a cheap minor collection every few MiB. Buffers lie outside the heap, so bulk traffic
 * would never start one by itself. They do count towards the old heap's limit, and a download makes
 * three copies of each byte, so a longer wait would start a full collection many times a second.
 */
export function countRelayedBytes(bytes: number): void {
  if (!isTuned || bytes < BULK_MESSAGE_BYTES) return;
  relayedBytes += bytes;
  if (relayedBytes < COLLECT_EVERY_BYTES) return;
  relayedBytes = 0;
  if (!collect) {
    setFlagsFromString("--expose-gc");
    collect = runInNewContext("gc");
  }
  collect?.({ type: "minor" });
}
