import type { Database } from "../../../database/database.ts";
import { type PolicySource, readPolicies, recordPushes } from "../../../database/policies.ts";
import { readSettings } from "../../../database/settings.ts";
import { within } from "../../../durable-objects/deadline.ts";
import { tunnelObject } from "../../../durable-objects/env.ts";
import type { Policy } from "../../../durable-objects/tunnel/policy.ts";
import { ApiError } from "../../../protocol/api/errors.ts";
import type { Settings } from "../../../protocol/api/settings.ts";
import { adminTokenHash } from "../auth/secrets.ts";
import type { Env } from "../env.ts";

/** The Free plan allows 1,000 calls to objects in one invocation. */
export const MAX_PUSHES = 400;
const PUSH_TIMEOUT_MS = 20_000;

/**
 * Brings tunnels' objects up to date with D1, in six queries however many there are. Throws if one
 * did not acknowledge; that push stays pending in its record, and the cron tries it again.
 */
export async function pushPolicies(env: Env, db: Database, ids: string[]): Promise<void> {
  if (ids.length === 0) return;
  const adminHash = await adminTokenHash(env);
  const [sources, settings] = await Promise.all([
    readPolicies(db, ids.slice(0, MAX_PUSHES), adminHash),
    readSettings(db),
  ]);

  const pushed: Record<string, number> = {};
  const outcomes = await Promise.allSettled(
    sources.map(async (source) => {
      const { id, region, deletedAt, policyVersion } = source.tunnel;
      const object = tunnelObject(env, id, region);
      await within(
        PUSH_TIMEOUT_MS,
        deletedAt === null ? object.applyPolicy(policyOf(source, settings)) : object.destroy(),
      );
      pushed[id] = policyVersion;
    }),
  );
  await recordPushes(db, pushed);

  const failure = outcomes.find((outcome) => outcome.status === "rejected");
  if (failure) console.error(failure.reason);
  if (failure || ids.length > MAX_PUSHES) {
    throw new ApiError(
      "not_yet_applied",
      "The change is saved, but has not reached every tunnel. The edge keeps trying.",
    );
  }
}

function policyOf(
  { tunnel, teamPlan, names, credentials }: PolicySource,
  settings: Settings,
): Policy {
  const { id, name, ownerId, protocol, enabled, generation } = tunnel;
  const { tunnelsPerOwner: _notARule, ...limits } = settings.limits;
  const { requestsPerMinute } = settings.openMode;
  return {
    version: tunnel.policyVersion,
    id,
    name,
    ownerId,
    protocol,
    names,
    enabled,
    generation,
    rules: [tunnel.rules, limits, ...(ownerId.startsWith("anon_") ? [{ requestsPerMinute }] : [])],
    credentials: credentials.map(({ hash, userId, user, expiresAt }) => ({
      hash,
      user,
      expiresAt,
      accountId: teamPlan ? ownerId : (userId ?? ownerId),
    })),
  };
}
