import * as z from "zod";
import { Fingerprint } from "../access-rules.ts";
import { listOf } from "../audience.ts";
import { KiB, MAX_HELD_BODY_BYTES, MiB } from "../limits.ts";
import { Limits } from "../rules.ts";
import { pageOf } from "./fields.ts";
import { BUILT_IN_PLANS, Plan, PlanName } from "./plans.ts";
import { route } from "./route.ts";
import { SignInSettings } from "./sign-in-settings.ts";

const count = z.int().min(1).max(100_000_000);
const days = z.int().min(1).max(3650);

/** As a browser sends it, because it is compared as text. */
const Origin = z
  .string()
  .max(300)
  .refine(
    (text) =>
      /^https?:\/\/([a-z\d_.-]+|\[[\da-f:]+\])(:\d{1,5})?$/.test(text) &&
      !/^(http:.*:80|https:.*:443)$/.test(text),
    "must be an origin such as https://app.example.com, in lower case, with no path or default port",
  );

export const Settings = z.strictObject({
  /** Whether anyone may create an account without an invitation. */
  signUp: z.enum(["closed", "open"]).default("closed"),
  signIn: SignInSettings.prefault({}),
  /** The default for every tunnel that has no rule of its own. */
  requireLogin: z.boolean().default(false),
  /** With a list, only the holders of those certificates may act as admins, or connect as agents. */
  clientCerts: z
    .strictObject({ admins: listOf(Fingerprint), agents: listOf(Fingerprint) })
    .prefault({}),
  /** Pages at these origins may call the API with a bearer token. */
  allowedOrigins: listOf(Origin),
  defaultPlan: PlanName.default("unlimited"),
  /** The operator's own plans, in addition to the built-in ones. */
  plans: z.record(PlanName, Plan).default({}),
  /** These apply to every tunnel, in addition to its own rules. */
  limits: Limits.extend({ tunnelsPerOwner: count.optional() }).strict().prefault({}),
  openMode: z
    .strictObject({
      enabled: z.boolean().default(false),
      tunnels: count.default(200),
      tunnelsPerAddress: count.default(5),
      tunnelsPerAddressPerHour: count.default(3),
      requestsPerMinute: count.default(600),
    })
    .prefault({}),
  /**
   * Each tunnel has two stores, each limited by `requests` and `bytes`: one for reads and refused
   * requests, and one for the others.
   */
  history: z
    .strictObject({
      days: days.default(30),
      requestBodyBytes: z.int().min(0).max(MAX_HELD_BODY_BYTES).default(MAX_HELD_BODY_BYTES),
      responseBodyBytes: z
        .int()
        .min(0)
        .max(4 * MiB)
        .default(256 * KiB),
      requests: count.default(10_000),
      bytes: z
        .int()
        .min(MiB)
        .max(4096 * MiB)
        .default(128 * MiB),
      /** For the whole edge. It is half of what the Free plan allows. */
      rowsPerDay: z.int().min(0).max(1e12).default(50_000),
    })
    .prefault({}),
  inbox: z
    .strictObject({
      requests: count.max(100_000).default(10_000),
      bytes: z
        .int()
        .min(MiB)
        .max(2048 * MiB)
        .default(256 * MiB),
    })
    .prefault({}),
  sites: z
    .strictObject({
      bytes: z.int().min(1).max(4_000_000_000).default(500_000_000),
      /** For the whole edge. Every object shares the Free plan's 5 GB. */
      totalBytes: z.int().min(1).max(1e15).default(2_000_000_000),
    })
    .prefault({}),
  retention: z
    .strictObject({
      auditDays: days.default(90),
      connectionDays: days.default(30),
      statsDays: days.default(90),
    })
    .prefault({}),
});
export type Settings = z.infer<typeof Settings>;

/** How much the operator lets a tunnel store. */
export type StorageLimits = Pick<Settings, "history" | "inbox">;

export function plansOf({ plans }: Settings): Map<string, Plan> {
  return new Map(Object.entries({ ...plans, ...BUILT_IN_PLANS }));
}

export const getSettings = route({
  method: "GET",
  path: "/api/settings",
  summary: "The operator's settings, with defaults filled in",
  access: "admin",
  result: Settings,
});

export const updateSettings = route({
  method: "PATCH",
  path: "/api/settings",
  summary: "Change settings with a JSON merge patch; null restores a default",
  access: "admin",
  action: "settings.update",
  body: z.record(z.string(), z.unknown()),
  result: Settings,
});

export const NamedPlan = Plan.extend({ name: z.string() }).loose();

export const listPlans = route({
  method: "GET",
  path: "/api/plans",
  summary: "The plans that an admin can assign",
  access: "user",
  result: pageOf(NamedPlan),
});
