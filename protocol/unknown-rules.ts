import * as z from "zod";
import { type HeldRules, type Rules, ShownRules } from "./rules.ts";
import { HmacOptions } from "./webhooks/hmac-rule.ts";

// After a rollback, stored rules can hold a key or a value that only a later version understands. It
// may be all that protects the app, so the tunnel admits nobody until its owner removes it.

const text = z.string().optional();

/** Rules as they are stated, held or shown. A provider that is not known refuses its own path. */
const ReadableRules = z.strictObject({
  ...ShownRules.partial().shape,
  password: text,
  passwordHash: text,
  auth: text,
  authHash: text,
  lifetimeEndsAt: z.number().optional(),
  verify: z
    .array(
      z.strictObject({
        provider: z.string(),
        path: text,
        secret: text,
        hmac: HmacOptions.optional(),
      }),
    )
    .optional(),
});

/** These keep nobody out, so a value that cannot be read gives way to the default. */
const DELIVERY_RULES = new Set<string>([
  "inboxWaitMs",
  "inboxReply",
  "inboxAttempts",
  "inboxOrder",
] satisfies (keyof Rules)[]);

type AnyRules = Rules | HeldRules | ShownRules;

/** Returns the keys that this version does not know, and those whose values it cannot read. */
export function unreadableKeys(rules: AnyRules): string[] {
  const issues = ReadableRules.safeParse(rules).error?.issues ?? [];
  const keys = issues.flatMap((issue) => {
    const isAboutKeys = issue.code === "unrecognized_keys" && issue.path.length === 0;
    return isAboutKeys ? issue.keys : String(issue.path[0]);
  });
  return [...new Set(keys)];
}

/** Leaves out what cannot be read, and lists in `unknownRules` the parts of it that may protect. */
export function readableRules<Given extends AnyRules>(
  rules: Given,
): Given & Pick<ShownRules, "unknownRules"> {
  const keys = unreadableKeys(rules);
  if (keys.length === 0) return rules;
  const readable = { ...rules };
  for (const key of keys) Reflect.deleteProperty(readable, key);
  const unknownRules = keys.filter((key) => !DELIVERY_RULES.has(key));
  return unknownRules.length > 0 ? { ...readable, unknownRules } : readable;
}
