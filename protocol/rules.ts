import * as z from "zod";
import { AccessRules, PathPrefix } from "./access-rules.ts";
import { DAY_MS } from "./limits.ts";
import { CapabilityName } from "./protocols.ts";
import { ShownVerification, VerifyRule } from "./webhooks/verify-rule.ts";

export { Provider, VerifyRule } from "./webhooks/verify-rule.ts";

const perMinute = z.int().positive().max(100_000_000);

export const PASSWORD_LENGTH = { min: 4, max: 128 };

export const Password = z
  .string()
  .regex(
    new RegExp(`^[^\\p{Cc}\\p{Cs}]{${PASSWORD_LENGTH.min},${PASSWORD_LENGTH.max}}$`, "u"),
    `must be ${PASSWORD_LENGTH.min} to ${PASSWORD_LENGTH.max} characters, on one line`,
  );

/** Of each kind. */
export const MAX_WEBHOOK_RULES = 10;

const BasicAuth = z
  .string()
  .regex(
    /^[^:\p{Cc}\p{Cs}]{1,64}:[^\p{Cc}\p{Cs}]{4,128}$/u,
    "must be user:password, with a password of 4 to 128 characters",
  );

/** Which stored requests wait for earlier ones: all, those to the same path, or none. */
export const InboxOrder = z.enum(["strict", "path", "none"]);
export type InboxOrder = z.infer<typeof InboxOrder>;

export const Limits = z.object({
  requestsPerMinute: perMinute.optional(),
  requestsPerMinutePerVisitor: perMinute.optional(),
  maxBodyBytes: z.int().nonnegative().optional(),
  maxResponseBytes: z.int().nonnegative().optional(),
  /** Requests, WebSockets and peers that are open at once. */
  maxConnections: z.int().positive().max(1_000_000).optional(),
});
export type Limits = z.infer<typeof Limits>;

/** The rules that hold no secret. */
const OpenRules = Limits.extend({
  ...AccessRules.shape,
  /** An agent's own lifetime runs from its first connection, and a saved one from when it is saved. */
  lifetimeMs: z
    .int()
    .min(1000)
    .max(365 * DAY_MS)
    .optional(),
  /** Opens a TCP, UDP or p2p tunnel to anyone. False keeps it private, whatever its agent says. */
  public: z.boolean().optional(),
  /** What such a tunnel is offered under. */
  capability: CapabilityName.optional(),
  history: z.boolean().optional(),
  /** Requests under these paths are stored first, and delivered until the app takes them. */
  inbox: z.array(PathPrefix).max(MAX_WEBHOOK_RULES).optional(),
  /** How long their senders wait for the app's own answer. */
  inboxWaitMs: z.int().min(0).max(60_000).optional(),
  /** The status that they get when it does not come in time. */
  inboxReply: z.int().min(200).max(299).optional(),
  inboxAttempts: z.int().min(1).max(1000).optional(),
  inboxOrder: InboxOrder.optional(),
  /** Whether a late delivery is signed again. */
  resign: z.boolean().optional(),
});

/** What a tunnel asks of its visitors and does with their requests, as its owner states it. */
export const Rules = OpenRules.extend({
  password: Password.optional(),
  auth: BasicAuth.optional(),
  verify: z.array(VerifyRule).max(MAX_WEBHOOK_RULES).optional(),
});
export type Rules = z.infer<typeof Rules>;

/** As the edge keeps them: no password is stored. */
export type HeldRules = Omit<Rules, "password" | "auth"> & {
  passwordHash?: string;
  authHash?: string;
  /** When a saved `lifetimeMs` is over. */
  lifetimeEndsAt?: number;
};

/** As the API shows them. */
export const ShownRules = OpenRules.extend({
  hasPassword: z.boolean(),
  /** Left out unless it is true. */
  hasAuth: z.boolean().optional(),
  verify: z.array(ShownVerification).optional(),
  /** What a later version stored, and this edge cannot enforce. It then refuses every visitor. */
  unknownRules: z.array(z.string()).optional(),
});
export type ShownRules = z.infer<typeof ShownRules>;

type Removable<Shape extends z.ZodRawShape> = { [Key in keyof Shape]: z.ZodNullable<Shape[Key]> };

function removable<Shape extends Record<string, z.ZodType>>(shape: Shape): Removable<Shape> {
  const entries = Object.entries(shape).map(([key, rule]) => [key, rule.nullable()]);
  return Object.fromEntries(entries);
}

/** A change through the API. A rule that is left out stays, and null removes one. */
export const RuleChanges = z.strictObject(removable(Rules.shape));
export type RuleChanges = z.infer<typeof RuleChanges>;
