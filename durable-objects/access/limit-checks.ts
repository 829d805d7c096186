import { contentLength, type RequestHead } from "../../protocol/heads.ts";
import type { Limits } from "../../protocol/rules.ts";
import type { Refusal } from "../http/error-response.ts";
import { networkOf } from "./addresses.ts";

interface SizeCheck {
  rule: keyof Limits;
  check: (head: RequestHead, limit: number) => Refusal | undefined;
}

interface Rate {
  rule: keyof Limits;
  /** Requests with the same key share one allowance. */
  keyOf: (head: RequestHead) => string;
  /** Names whoever has used up that allowance, for the owner's log. */
  who: string;
}

/** The limits that one request can exceed alone. */
export const SIZE_CHECKS = [
  {
    rule: "maxBodyBytes",
    // A body of unknown length is counted as it is uploaded.
    check: ({ headers }, limit) =>
      (contentLength(headers) ?? 0) > limit
        ? { code: "too_large", cause: `The body is over the limit of ${limit} bytes.` }
        : undefined,
  },
] as const satisfies SizeCheck[];

/** The limits on requests a minute. */
export const RATES = [
  { rule: "requestsPerMinute", keyOf: (_head) => "tunnel", who: "The tunnel" },
  {
    rule: "requestsPerMinutePerVisitor",
    keyOf: ({ address }) => networkOf(address),
    who: "This address",
  },
] as const satisfies Rate[];

/** These depend on more than a request's head. `RequestQueue`, `Peers` and `Exchange` check them. */
const TRAFFIC_LIMITS = ["maxConnections", "maxResponseBytes"] as const satisfies (keyof Limits)[];

export const LIMIT_RULES = [
  ...[...SIZE_CHECKS, ...RATES].map(({ rule }) => rule),
  ...TRAFFIC_LIMITS,
];
export type LimitRule = (typeof LIMIT_RULES)[number];
