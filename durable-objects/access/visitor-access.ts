import type { RequestHead } from "../../protocol/heads.ts";
import { MAX_QUEUED_REQUESTS } from "../../protocol/limits.ts";
import { clientAddress } from "../http/client.ts";
import { errorResponse } from "../http/error-response.ts";
import { destinationOf } from "../http/hosts.ts";
import { describeRequest } from "../http/request-head.ts";
import { AccessCheck, type AccessParts, type AccessResult } from "./access-check.ts";
import { AccessEndpoints } from "./access-endpoints.ts";
import type { Policy } from "./policy.ts";

/** A request for one of this object's hostnames. */
export interface Identified {
  head: RequestHead;
  tunnel: Policy;
}

/** Runs the first steps of every request to a tunnel, site or redirect: identify, then check access. */
export class VisitorAccess {
  readonly endpoints: AccessEndpoints;
  readonly #parts: AccessParts;
  readonly #check: AccessCheck;
  /** Requests that wait for their credentials to be hashed or verified. */
  #waiting = 0;

  constructor(parts: AccessParts) {
    this.#parts = parts;
    this.#check = new AccessCheck(parts);
    this.endpoints = new AccessEndpoints(parts);
  }

  /** Returns a 404 for a name that this object no longer holds. The Worker then looks it up again. */
  identify(request: Request): Identified | Response {
    const { env, policy } = this.#parts;
    const tunnel = policy.current;
    const destination = destinationOf(request.url, env);
    if (destination.to !== "tunnel" || !tunnel?.names.includes(destination.name))
      return errorResponse(request, "unknown_tunnel");
    return { head: describeRequest(request, destination, clientAddress(request, env)), tunnel };
  }

  /**
   * Checks the tunnel's conditions and then its limits, so a refused visitor uses no allowance.
   * Most requests get their result at once, without a promise.
   */
  check(
    request: Request,
    head: RequestHead,
    tunnelId: string,
  ): AccessResult | Promise<AccessResult> {
    if (this.#waiting >= MAX_QUEUED_REQUESTS)
      return this.#check.refuse(head, { code: "overloaded" });
    const { closedBecause } = this.#parts.policy.rules;
    if (closedBecause)
      return this.#check.refuse(head, { code: "unknown_rule", cause: closedBecause });
    const result = this.#check.check(request, head, tunnelId);
    if (!(result instanceof Promise)) return this.#checkLimits(result, tunnelId);
    this.#waiting++;
    return result
      .then((checked) => this.#checkLimits(checked, tunnelId))
      .finally(() => this.#waiting--);
  }

  #checkLimits(result: AccessResult, tunnelId: string): AccessResult {
    if ("refusal" in result) return result;
    const { limits, policy } = this.#parts;
    // A limit would tell the visitor to try again soon, which would not help.
    if (policy.current?.barred) return { head: result.head, refusal: { code: "disabled" } };
    const refusal = limits.checkRequest(result.head, tunnelId, policy.rules);
    return refusal ? { head: result.head, refusal } : result;
  }
}
