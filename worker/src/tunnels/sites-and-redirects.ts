import { readSettings } from "../../../database/settings.ts";
import { kindOf } from "../../../database/tunnel-kinds.ts";
import type { TunnelRecord } from "../../../database/tunnels.ts";
import { ApiError } from "../../../protocol/api/errors.ts";
import type { UserCall } from "../auth/call.ts";
import { noSuch, tunnelFor } from "../auth/permissions.ts";
import { type Claim, claim } from "./claim.ts";
import { shortName } from "./names.ts";
import { quotaAccountOf } from "./plans.ts";

type Kind = "site" | "redirect";

export const redirectLoop = (): ApiError =>
  new ApiError("conflict", "That would make a loop: the redirect would lead back to itself.");

/** Finds a site or a redirect that the caller may change. */
export async function agentlessFor(
  call: UserCall,
  kind: Kind,
  reference: string,
): Promise<TunnelRecord> {
  const record = await tunnelFor(call, shortName(reference, call.env), "manage", kind);
  if (kindOf(record) !== kind) throw noSuch(kind);
  call.audit.detail = { [kind]: record.name, id: record.id };
  return record;
}

/** Returns the context's site or redirect of that name, and creates it if there is none. */
export async function claimAgentless(
  call: UserCall,
  kind: Kind,
  wanted: Pick<Claim, "name" | "fields" | "rules">,
): Promise<{ record: TunnelRecord; isCreated: boolean }> {
  const { db, caller, context } = call;
  const { plan, planName } = quotaAccountOf(await readSettings(db), caller.user, context.team);
  if (plan.reservedNames === false) {
    const message = `A ${kind} holds its name permanently, which the ${planName} plan does not allow.`;
    throw new ApiError("quota_exceeded", message);
  }
  const fields = { ...wanted.fields, protocol: kind };
  const { tunnel, hasChanged } = await claim(call, { ...wanted, kind, fields, aliases: [] });
  return { record: await agentlessFor(call, kind, tunnel.id), isCreated: hasChanged };
}
