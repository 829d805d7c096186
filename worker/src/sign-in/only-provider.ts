import { readSettings } from "../../../database/settings.ts";
import { cookie, readCookie } from "../../../durable-objects/http/cookies.ts";
import type { SignInSettings } from "../../../protocol/api/sign-in-settings.ts";
import { DAY_MS } from "../../../protocol/limits.ts";
import type { Call } from "../auth/call.ts";
import { providerLabels } from "./providers.ts";

const hasOneWayIn = (settings: SignInSettings): boolean =>
  settings.oidcOnly && providerLabels(settings).length === 1;

/**
 * Whether the sign-in page goes to the provider without a click. It does not after a recent attempt,
 * which may have failed, or after a session was ended, which the provider would start again at once.
 */
export function goesStraightToProvider({ request }: Call, settings: SignInSettings): boolean {
  return hasOneWayIn(settings) && !readCookie(request, "flow") && !readCookie(request, "refresh");
}

/** Makes the sign-in page wait for a click. The next attempt to sign in replaces this cookie. */
export async function noteSignOut({ db, cookies }: Call): Promise<void> {
  if (hasOneWayIn((await readSettings(db)).signIn))
    cookies.push(cookie("flow", "signed-out", DAY_MS));
}
