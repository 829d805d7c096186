import { SESSION_HOLD_MS } from "../../protocol/limits.ts";
import { quotaBackoffMs } from "../../protocol/quotas.ts";
import { SpentQuota } from "../api/edge-errors.ts";

const FIRST_DELAY_MS = 50;
/** This limit applies while the edge may still be holding visitors' requests for us. */
const EAGER_MAX_DELAY_MS = 1000;
const MAX_DELAY_MS = 10_000;

/** Returns how long to wait after `failures` failed attempts in a row that began `outageMs` ago. */
export function backoffMs(failures: number, outageMs: number, random: () => number): number {
  const limit =
    outageMs < SESSION_HOLD_MS ? EAGER_MAX_DELAY_MS : Math.min(MAX_DELAY_MS, outageMs / 10);
  const ceiling = Math.min(FIRST_DELAY_MS * 2 ** failures, limit);
  // Jitter keeps agents that were dropped together from returning together.
  return Math.round(ceiling * (0.5 + random() / 2));
}

/** Returns how long to wait after `error`, which is far longer if it says that a quota is spent. */
export function delayAfter(error: unknown, failures: number, outageMs: number): number {
  return error instanceof SpentQuota
    ? quotaBackoffMs(Date.now(), outageMs, Math.random)
    : backoffMs(failures, outageMs, Math.random);
}
