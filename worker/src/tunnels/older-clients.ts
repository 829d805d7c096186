import { ApiError } from "../../../protocol/api/errors.ts";
import type { Settings } from "../../../protocol/api/settings.ts";
import type { HeldRules, RuleChanges } from "../../../protocol/rules.ts";
import {
  ANY_PROVIDER_HEADER,
  FIRST_PROVIDERS,
} from "../../../protocol/webhooks/first-providers.ts";
import type { Call } from "../auth/call.ts";

/** Whether the caller is a CLI of version 0.2.0 or earlier. */
function isOlderCli({ request: { headers } }: Call): boolean {
  const isCli = headers.get("user-agent")?.startsWith("durable-tunnel/") ?? false;
  return isCli && !headers.has(ANY_PROVIDER_HEADER);
}

/** An older CLI refuses an answer that has a setting which it does not know. */
export function settingsKnownTo(call: Call, settings: Settings): Settings {
  if (!isOlderCli(call)) return settings;
  const limits = { ...settings.limits, maxConnections: undefined, maxResponseBytes: undefined };
  return { ...settings, limits, allowedOrigins: undefined };
}

/** The list is replaced as a whole, and an older CLI can neither see nor repeat a newer rule. */
export function requireVerifyRulesKept(call: Call, saved: HeldRules, changes?: RuleChanges): void {
  const newer = saved.verify?.find(({ provider }) => !FIRST_PROVIDERS.includes(provider));
  if (!newer || !changes?.verify || !isOlderCli(call)) return;
  throw new ApiError(
    "conflict",
    `This would remove --verify ${newer.provider}:${newer.path}, which this CLI is too old to know. Update it with: tunnel update`,
  );
}
