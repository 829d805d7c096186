import { setTimeout as sleep } from "node:timers/promises";

/** For state that announces no change: asks again until `check` stops throwing. */
export async function eventually<Value>(
  check: () => Value | Promise<Value>,
  timeoutMs = 10_000,
): Promise<Value> {
  const deadline = Date.now() + timeoutMs;
  for (;;) {
    try {
      return await check();
    } catch (error) {
      if (Date.now() > deadline) throw error;
      await sleep(20);
    }
  }
}
