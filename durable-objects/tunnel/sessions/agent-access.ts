import { ApiError } from "../../../protocol/api/errors.ts";
import { type Dismissal, DISMISSALS } from "../../../protocol/handshake.ts";
import type { PolicyStore } from "../../access/policy-store.ts";
import type { Credential, Policy } from "../../access/policy.ts";
import type { AttachCall } from "./calls.ts";

export function credentialOf(policy: Policy | null, call: AttachCall): Credential | undefined {
  return policy?.credentials.find(({ hash }) => hash === call.credential);
}

/** Returns why the policy does not let this agent serve the tunnel, or nothing if it does. */
export function refusalOfAgent(
  policy: Policy | null,
  call: AttachCall,
): Exclude<Dismissal, "replaced" | "deleted"> | undefined {
  const credential = credentialOf(policy, call);
  if (policy?.barred) return policy.barred;
  if (!policy || !credential) return "revoked";
  if (policy.agentCerts && !policy.agentCerts.includes(call.certificate ?? "")) return "revoked";
  if ((credential.expiresAt ?? Infinity) <= Date.now()) return "expired";
  if ((call.hello.protocol ?? "http") !== policy.protocol) return "closed";
  return (call.hello.generation ?? Infinity) < policy.generation ? "closed" : undefined;
}

/** What was left of the agent's own lifetime when it made this call. */
export const lifetimeLeftMs = ({ rules, hello }: AttachCall): number =>
  (rules.lifetimeMs ?? Infinity) - (hello.ageMs ?? 0);

/** Throws `ApiError` unless the agent may attach now. */
export function requireMayAttach({ current: policy, rules }: PolicyStore, call: AttachCall): void {
  if (!policy?.names.length) throw new ApiError("not_found", "There is no such tunnel.");
  const reason = refusalOfAgent(policy, call);
  if (reason) throw new ApiError(reason, DISMISSALS[reason]);
  if ((rules.lifetimeEndsAt ?? Infinity) <= Date.now()) {
    const advice = `To open it again, run: tunnel edit ${policy.name} --expires <duration>`;
    throw new ApiError("lifetime_over", `${DISMISSALS.lifetime_over} ${advice}`);
  }
  if (lifetimeLeftMs(call) <= 0) throw new ApiError("lifetime_over", DISMISSALS.lifetime_over);
}
