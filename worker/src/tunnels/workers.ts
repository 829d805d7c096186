import type { TeamRecord } from "../../../database/teams.ts";
import { isWorker, statusOf } from "../../../database/tunnel-kinds.ts";
import { findTunnel, findWorkersNamed, type TunnelRecord } from "../../../database/tunnels.ts";
import type { WorkerQuota } from "../../../database/workers.ts";
import { ApiError } from "../../../protocol/api/errors.ts";
import type { ListedTunnel } from "../../../protocol/api/tunnels.ts";
import type { Worker } from "../../../protocol/api/workers.ts";
import { workerSubdomain } from "../../../protocol/names.ts";
import type { UserCall } from "../auth/call.ts";
import { isAdmin } from "../auth/caller.ts";
import { expiryWithin, scopesWithin } from "../auth/delegation.ts";
import { noSuch, tunnelFor } from "../auth/permissions.ts";
import { newToken } from "../base/secrets.ts";
import type { QuotaAccount } from "./plans.ts";
import { finishChange, listedTunnel } from "./to-api.ts";

export function teamOf({ context }: UserCall): TeamRecord {
  if (context.team) return context.team;
  throw new ApiError(
    "invalid_request",
    "tunnel-context: workers belong to teams, so it must be team:<slug>",
  );
}

const isShortName = (reference: string): boolean => !/_|--/.test(reference);

/**
 * Outside a team's context, a short name stands for the only worker of that name that the caller
 * can see. Returns a reference that `workerFor` takes.
 */
export async function inAnyTeam(call: UserCall, reference: string): Promise<string> {
  const { db, caller, context } = call;
  if (context.team || !isShortName(reference)) return reference;
  const found = await findWorkersNamed(db, reference, isAdmin(caller) ? undefined : caller.user.id);
  const [only, another] = found;
  if (!only) throw noSuch("worker");
  if (!another) return only.id;
  const subdomains = found.map(({ name }) => name).join(", ");
  throw new ApiError(
    "conflict",
    `Several teams have a worker ${reference}. Give its subdomain, such as: ${subdomains}`,
  );
}

export async function workerFor(
  call: UserCall,
  reference: string,
  purpose: "see" | "manage",
): Promise<TunnelRecord> {
  const name = isShortName(reference) ? workerSubdomain(reference, teamOf(call).slug) : reference;
  const worker = await tunnelFor(call, name, purpose, "worker");
  if (!isWorker(worker)) throw noSuch("worker");
  call.audit.detail = { worker: worker.name, id: worker.id };
  return worker;
}

/** The token belongs to the worker, so it still works after its creator logs out or leaves the team. */
export function serviceToken({ caller }: UserCall, tunnelId: string): ReturnType<typeof newToken> {
  const terms = { scopes: scopesWithin(caller, ["attach"]), expiresAt: expiryWithin(caller) };
  return newToken({
    userId: null,
    tunnelId,
    label: "service",
    createdBy: caller.user.id,
    ...terms,
  });
}

export function quotaOf({ id, plan, seats }: QuotaAccount): WorkerQuota {
  return {
    accountId: id,
    limit: plan.workersPerSeat === undefined ? undefined : plan.workersPerSeat * seats,
  };
}

export function noRoom(account: QuotaAccount): ApiError {
  const { limit } = quotaOf(account);
  const allowance =
    limit === 0
      ? "has no workers"
      : `allows ${limit} here, and there is no room for another worker`;
  return new ApiError("quota_exceeded", `The ${account.planName} plan ${allowance}.`);
}

export async function whyNotCreated(
  { db }: UserCall,
  subdomain: string,
  account: QuotaAccount,
): Promise<ApiError> {
  const existing = await findTunnel(db, subdomain);
  if (!existing) return noRoom(account);
  const status =
    statusOf(existing) === "quarantined" ? "was deleted, and is in quarantine" : "exists already";
  return new ApiError("conflict", `The worker ${subdomain} ${status}.`);
}

export async function changedWorkerToApi(call: UserCall, id: string): Promise<Worker> {
  const worker = await finishChange(call, id);
  return asWorker(worker, await listedTunnel(call, worker));
}

export async function workerToApi(call: UserCall, id: string): Promise<Worker> {
  const worker = await findTunnel(call.db, id);
  if (!worker) throw noSuch("worker");
  return asWorker(worker, await listedTunnel(call, worker));
}

export function asWorker(worker: TunnelRecord, listed: ListedTunnel): Worker {
  return {
    ...listed,
    name: worker.name.replace(/--.*/, ""),
    subdomain: worker.name,
    status: statusOf(worker),
  };
}
