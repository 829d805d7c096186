import { describeSpentQuota, isStorage, type Quota } from "../../protocol/quotas.ts";
import { Failure } from "../base/failure.ts";

export function adviceForQuota(quota: Quota): string {
  return isStorage(quota)
    ? "Delete tunnels, histories or sites, or move the account to Workers Paid."
    : "Wait until then, or move the account to Workers Paid.";
}

/** Says only which quota is spent, whatever call met it. */
export function spentQuotaFailure(quota: Quota): Failure {
  const code = isStorage(quota) ? "storage_limit" : "daily_limit";
  return new Failure(code, describeSpentQuota(quota), adviceForQuota(quota));
}
