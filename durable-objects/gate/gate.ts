import type { VisitorErrorCode } from "../../protocol/errors.ts";
import type { Rules } from "../../protocol/handshake.ts";
import { contentLength, headerValue, type RequestHead } from "../../protocol/heads.ts";
import { subscriberOf } from "./addresses.ts";
import { RateLimiter, type RateLimiterState } from "./rate-limiter.ts";

export interface Denial {
  code: VisitorErrorCode;
  retryAfterSeconds?: number;
}

/** Rules that hold exactly when all of `sets` do. */
export function strictest(sets: Rules[]): Rules {
  const least = (limit: keyof Rules): number | undefined => {
    const values = sets.flatMap((rules) => rules[limit] ?? []);
    return values.length > 0 ? Math.min(...values) : undefined;
  };
  return {
    requestsPerMinute: least("requestsPerMinute"),
    requestsPerMinutePerVisitor: least("requestsPerMinutePerVisitor"),
    maxBodyBytes: least("maxBodyBytes"),
  };
}

/** Decides whether a visitor's request may go on to the agent. */
export class Gate {
  readonly #limiter: RateLimiter;

  constructor(state?: RateLimiterState) {
    this.#limiter = new RateLimiter(state);
  }

  save(): RateLimiterState {
    return this.#limiter.save(Date.now());
  }

  check(head: RequestHead, tunnelId: string, rules: Rules): Denial | undefined {
    if (headerValue(head.headers, "via")?.includes(tunnelId)) return { code: "loop_detected" };
    if ((contentLength(head.headers) ?? 0) > (rules.maxBodyBytes ?? Infinity)) {
      return { code: "too_large" };
    }
    return this.#limitRate(head.address, rules);
  }

  #limitRate(address: string, rules: Rules): Denial | undefined {
    const limits: [key: string, perMinute: number][] = [];
    if (rules.requestsPerMinute) limits.push(["tunnel", rules.requestsPerMinute]);
    if (rules.requestsPerMinutePerVisitor) {
      limits.push([subscriberOf(address), rules.requestsPerMinutePerVisitor]);
    }

    // A refused request spends nothing, or one noisy visitor could use up everyone's allowance.
    const now = Date.now();
    const waitMs = Math.max(0, ...limits.map((limit) => this.#limiter.waitMs(...limit, now)));
    if (waitMs > 0) return { code: "rate_limited", retryAfterSeconds: Math.ceil(waitMs / 1000) };
    for (const limit of limits) this.#limiter.spend(...limit, now);
    return undefined;
  }
}
