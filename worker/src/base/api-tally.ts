import { presenceObject } from "../../../durable-objects/env.ts";
import { THE_API } from "../../../durable-objects/presence/usage-log.ts";
import { UsageTally } from "../../../durable-objects/runtime/usage-tally.ts";
import { HELLO_HEADER } from "../../../protocol/handshake.ts";
import type { Env } from "./env.ts";

/** The isolate keeps this, because each Keeper gets only a part of the calls, and soon hibernates. */
let tally: UsageTally | undefined;

/** Counts a request that a Keeper answers, for the estimate of the day's quotas. */
export function countApiCall(env: Env, { method, headers }: Request): void {
  tally ??= new UsageTally(async (counts) => presenceObject(env).addTally(THE_API, counts));
  // An agent connects with a GET, which writes too.
  const isWrite = (method !== "GET" && method !== "HEAD") || headers.has(HELLO_HEADER);
  if (isWrite) tally.add("apiWrites");
  tally.add("apiCalls");
}
