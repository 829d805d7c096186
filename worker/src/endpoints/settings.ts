import { or, sql } from "drizzle-orm";
import type { Database, Statement } from "../../../database/database.ts";
import { deleteSessionsExcept } from "../../../database/sessions.ts";
import {
  arePlansInUse,
  patched,
  previewPatch,
  readSettings,
  saveSettings,
} from "../../../database/settings.ts";
import { parseStoredSettings } from "../../../database/stored-settings.ts";
import { IS_ANONYMOUS, IS_WORKER } from "../../../database/tunnel-kinds.ts";
import { deletionStatements } from "../../../database/tunnels.ts";
import { clientCertificate } from "../../../durable-objects/http/client.ts";
import { checked } from "../../../protocol/api/checking.ts";
import { ApiError } from "../../../protocol/api/errors.ts";
import { BUILT_IN_PLANS } from "../../../protocol/api/plans.ts";
import {
  getSettings,
  listPlans,
  plansOf,
  Settings,
  updateSettings,
} from "../../../protocol/api/settings.ts";
import { HIDDEN } from "../../../protocol/api/sign-in-settings.ts";
import { forUsers } from "../api/endpoint.ts";
import type { UserCall } from "../auth/call.ts";
import { settingsKnownTo } from "../tunnels/older-clients.ts";
import { requireDomain } from "../tunnels/rules.ts";

/** No setting is nested deeper, and SQLite fails on very deep JSON. */
const MAX_DEPTH = 6;
const SETTINGS_OF_EVERY_TUNNEL = [
  "limits",
  "history",
  "inbox",
  "requireLogin",
  "clientCerts",
] as const;

export const settingsEndpoints = [
  forUsers(getSettings, async (call) =>
    withoutSecrets(settingsKnownTo(call, await readSettings(call.db))),
  ),

  forUsers(updateSettings, async (call, { body }) => {
    const { db, pushes, audit } = call;
    if (isDeeperThan(MAX_DEPTH, body))
      throw new ApiError("invalid_request", "body: is nested too deeply");
    const change = await previewPatch(db, body);
    const { value: before, json, unknown } = parseStoredSettings(change.before);
    // What a later version stored is kept, and is no fault of this patch.
    const known = unknown.length > 0 ? await patched(db, json, body) : JSON.parse(change.after);
    checked(Settings, "body", known);
    const after = parseStoredSettings(change.after).value;
    await checkPlans(db, before, after);
    checkAccess(call, after);

    const differs = (key: keyof Settings): boolean =>
      JSON.stringify(before[key]) !== JSON.stringify(after[key]);
    const anonymous = differs("openMode") ? IS_ANONYMOUS : undefined;
    const workers = differs("plans") || differs("defaultPlan") ? IS_WORKER : undefined;
    const affected = SETTINGS_OF_EVERY_TUNNEL.some(differs) ? sql`true` : or(anonymous, workers);
    const ending: Statement[] =
      anonymous && !after.openMode.enabled ? deletionStatements(db, anonymous) : [];
    if (after.signIn.oidcOnly && !before.signIn.oidcOnly)
      ending.push(deleteSessionsExcept(db, ["oidc", "admin token"]));
    if (!(await saveSettings(db, change, affected, ending)))
      throw new ApiError(
        "unavailable",
        "Someone else changed the settings at the same moment. Try again.",
      );
    audit.detail = withoutSecrets(body);
    // With no change, this may repeat a call that got `not_yet_applied`, and must not succeed early.
    if (affected || change.before === change.after) pushes.addBacklog();
    return withoutSecrets(settingsKnownTo(call, after));
  }),

  forUsers(listPlans, async ({ db }) => ({
    items: Array.from(plansOf(await readSettings(db)), ([name, plan]) => ({ name, ...plan })),
    next: null,
  })),
];

function withoutSecrets<Value extends object>(value: Value): Value {
  return JSON.parse(
    JSON.stringify(value, (key, inner: unknown) =>
      key === "clientSecret" && inner ? HIDDEN : inner,
    ),
  );
}

function checkAccess(
  { env, request }: UserCall,
  { requireLogin, clientCerts, signIn }: Settings,
): void {
  if (requireLogin) requireDomain(env, "Requiring a login");
  if (clientCerts.admins && !clientCerts.admins.includes(clientCertificate(request, env) ?? "")) {
    throw new ApiError(
      "invalid_request",
      "clientCerts.admins: must include the certificate that this call is made with, or it would lock you out",
    );
  }
  if (Object.values(signIn.providers).some(({ clientSecret }) => clientSecret === HIDDEN)) {
    throw new ApiError(
      "invalid_request",
      "signIn: a clientSecret must be the secret itself; leave it out to keep it",
    );
  }
}

function isDeeperThan(depth: number, value: unknown): boolean {
  if (typeof value !== "object" || value === null) return false;
  return depth === 0 || Object.values(value).some((inner) => isDeeperThan(depth - 1, inner));
}

async function checkPlans(db: Database, before: Settings, after: Settings): Promise<void> {
  const builtIn = Object.keys(after.plans).find((name) => Object.hasOwn(BUILT_IN_PLANS, name));
  if (builtIn)
    throw new ApiError(
      "invalid_request",
      `plans.${builtIn}: is built in; define a plan of another name`,
    );
  const plans = plansOf(after);
  // A later version may have more built-in plans.
  const wasUnknown =
    after.defaultPlan === before.defaultPlan && !plansOf(before).has(after.defaultPlan);
  if (!plans.has(after.defaultPlan) && !wasUnknown) {
    throw new ApiError(
      "invalid_request",
      `defaultPlan: must be one of ${[...plans.keys()].join(", ")}`,
    );
  }
  const removed = Object.keys(before.plans).filter((name) => !plans.has(name));
  if (removed.length > 0 && (await arePlansInUse(db, removed))) {
    throw new ApiError("conflict", `plans: a user or team still has ${removed.join(" or ")}`);
  }
}
