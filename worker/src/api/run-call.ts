import { presenceObject } from "../../../durable-objects/env.ts";
import { clientAddress } from "../../../durable-objects/http/client.ts";
import { withLocalCopies } from "../../../durable-objects/http/cookies.ts";
import { Erasure } from "../../../protocol/api/backlogs.ts";
import { ApiError } from "../../../protocol/api/errors.ts";
import type { Route } from "../../../protocol/api/route.ts";
import { describeErasure } from "../../../protocol/options/describe-backlogs.ts";
import type { Call } from "../auth/call.ts";
import { NO_ADMIN_TOKEN } from "../auth/caller.ts";
import { recordAnonymousRefusal, recordAudit } from "../base/audit.ts";
import { migratedDatabase } from "../base/database.ts";
import type { Env } from "../base/env.ts";
import type { OpenSocket } from "../base/sockets.ts";
import { findSpentQuota, SpentQuotaError } from "../base/spent-quota.ts";
import { withPolicyPush } from "../policies/push.ts";

export interface Incoming {
  env: Env;
  request: Request;
  params: Record<string, string>;
  waitUntil: (work: Promise<unknown>) => void;
  openSocket: OpenSocket;
}

/** These refusals get an audit entry. The others are mistakes, or a normal part of reconnecting. */
const AUDITED_REFUSALS = new Set([
  "unauthorized",
  "expired",
  "revoked",
  "forbidden",
  "quota_exceeded",
  "disabled",
  "suspended",
  "quarantined",
  "name_taken",
  "tunnel_in_use",
  "rate_limited",
]);

/** Runs an API call or a page, pushes the policies that it changed, and audits its outcome. */
export async function runCall(
  incoming: Incoming,
  route: Pick<Route, "method" | "path" | "action">,
  answer: (call: Call) => Promise<Response>,
): Promise<Response> {
  const { env, request, params, openSocket } = incoming;
  if (!env.ADMIN_TOKEN?.trim()) throw new ApiError("not_configured", NO_ADMIN_TOKEN);
  const db = await migratedDatabase(env);
  const address = clientAddress(request, env);
  const audit: Call["audit"] = {
    action: route.action,
    actorId: null,
    actor: null,
    ownerId: null,
    address,
    detail: {},
  };
  const background = (work: Promise<unknown>): void => incoming.waitUntil(work.catch(() => {}));

  const record = async (note: Call["audit"]): Promise<void> => {
    await recordAudit(db, note);
    const { action, ownerId, actor, detail } = note;
    if (action) background(presenceObject(env).announce({ action, ownerId, actor, detail }));
  };
  const cookies: string[] = [];

  try {
    const url = new URL(request.url);
    const response = await withPolicyPush(env, route.method, (tracked, pushes) =>
      answer({
        env,
        db: tracked,
        pushes,
        request,
        url,
        address,
        audit,
        cookies,
        background,
        openSocket,
      }),
    );
    await record(audit);
    for (const cookie of withLocalCopies(request.url, cookies))
      response.headers.append("set-cookie", cookie);
    return response;
  } catch (error) {
    if (!(error instanceof ApiError)) throw error;
    if (error.code === "not_yet_applied") {
      await record(audit);
      // The deletion is saved, so this error is the caller's only answer.
      const { erasedWebhooks } = Erasure.parse(audit.detail);
      if (erasedWebhooks) error.message += ` ${describeErasure(erasedWebhooks)}`;
      const quota = await findSpentQuota(env, { isSuspected: true });
      if (quota) throw new SpentQuotaError(quota, error);
    }
    // A caller without access gets `not_found`, so that also counts as a refusal on a route that
    // changes things.
    const isRefusal =
      AUDITED_REFUSALS.has(error.code) || (error.code === "not_found" && route.action);
    if (isRefusal && audit.actorId) {
      const subject = Object.values(params).join(" ").slice(0, 100) || undefined;
      const detail = {
        code: error.code,
        route: `${route.method} ${route.path}`,
        subject,
        message: error.message,
      };
      await record({ ...audit, action: "refusal", detail });
    } else if (isRefusal) {
      await recordAnonymousRefusal(db, address, error.code);
    }
    throw error;
  }
}
