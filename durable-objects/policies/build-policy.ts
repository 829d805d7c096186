import type { OwnerTerms, PolicySource } from "../../database/policies.ts";
import { isAnonymous, isWorker, statusOf } from "../../database/tunnel-kinds.ts";
import { plansOf, type Settings } from "../../protocol/api/settings.ts";
import type { Policy, PolicyRules } from "../access/policy.ts";

/** Turns a tunnel's rows and the edge's settings into the policy that its object enforces. */
export function buildPolicy(source: PolicySource, settings: Settings): Policy {
  const { tunnel, teamPlan, names, credentials } = source;
  const { id, name, ownerId, protocol, enabled, generation } = tunnel;
  const status = statusOf(tunnel);

  const accountFor = (userId: string | null): string => (teamPlan ? ownerId : (userId ?? ownerId));
  return {
    version: tunnel.policyVersion,
    id,
    name,
    ownerId,
    protocol,
    names,
    generation,
    barred: status === "active" ? (enabled ? null : "disabled") : status,
    budgetOf: isWorker(tunnel) ? accountFor(tunnel.createdBy) : undefined,
    ...policyRules(source, settings),
    redirect: tunnel.redirect ?? undefined,

    visits: source.visits,
    dialers: source.dialers,
    rawPort: tunnel.rawPort,
    shares: source.shares.map((share) => ({
      id: share.id,
      hash: share.hash,
      expiresAt: share.expiresAt,
    })),
    agentCerts: settings.clientCerts.agents,
    storage: { history: settings.history, inbox: settings.inbox },
    credentials: credentials.map(({ hash, userId, user, expiresAt, scopes, boundTo }) => ({
      hash,
      user,
      expiresAt,
      mayListTunnels: userId !== null && boundTo === null && (scopes?.includes("read") ?? true),
      // A worker is its own account, so that it counts against nobody's quota of tunnels.
      accountId: isWorker(tunnel) ? id : accountFor(userId),
    })),
  };
}

type RulesSource = OwnerTerms & Pick<PolicySource, "tunnel">;

export function policyRules(source: RulesSource, settings: Settings): PolicyRules {
  const { tunnel, teamRequiresLogin } = source;
  const { tunnelsPerOwner: _notARule, ...limits } = settings.limits;
  return {
    rules: [
      tunnel.rules,
      limits,
      // Nobody could read the history of a tunnel that has no account.
      { history: !isAnonymous(tunnel) },
      { requestsPerMinute: imposedRate(source, settings) },
    ],
    loginByDefault: settings.requireLogin || teamRequiresLogin,
    loginDefault: teamRequiresLogin ? "team" : "edge",
  };
}

function imposedRate(
  { tunnel, teamPlan, creatorPlan }: RulesSource,
  settings: Settings,
): number | undefined {
  if (isAnonymous(tunnel)) return settings.openMode.requestsPerMinute;
  if (!isWorker(tunnel)) return undefined;
  return plansOf(settings).get(teamPlan ?? creatorPlan ?? settings.defaultPlan)
    ?.workerRequestsPerMinute;
}
