import * as z from "zod";

const perMinute = z.int().positive().max(100_000_000);

export const PASSWORD_LENGTH = { min: 4, max: 128 };

export const Password = z
  .string()
  .regex(
    new RegExp(`^[^\\p{Cc}\\p{Cs}]{${PASSWORD_LENGTH.min},${PASSWORD_LENGTH.max}}$`, "u"),
    `must be ${PASSWORD_LENGTH.min} to ${PASSWORD_LENGTH.max} characters, on one line`,
  );

export const Limits = z.object({
  requestsPerMinute: perMinute.optional(),
  requestsPerMinutePerVisitor: perMinute.optional(),
  maxBodyBytes: z.int().nonnegative().optional(),
});
export type Limits = z.infer<typeof Limits>;

/** What a tunnel asks of its visitors, as its owner states it. */
export const Rules = Limits.extend({ password: Password.optional() });
export type Rules = z.infer<typeof Rules>;

/** As the edge keeps them: the password is never stored. */
export type HeldRules = Limits & { passwordHash?: string };

/** As the API shows them. */
export const ShownRules = Limits.extend({ hasPassword: z.boolean() });

/** A change through the API. A rule that is left out stays, and null removes one. */
export const RuleChanges = z
  .strictObject({
    requestsPerMinute: perMinute.nullable(),
    requestsPerMinutePerVisitor: perMinute.nullable(),
    maxBodyBytes: z.int().nonnegative().nullable(),
    password: Password.nullable(),
  })
  .partial();
export type RuleChanges = z.infer<typeof RuleChanges>;
