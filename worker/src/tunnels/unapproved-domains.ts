import { findDomains } from "../../../database/domains.ts";
import { ApiError } from "../../../protocol/api/errors.ts";
import type { UserCall } from "../auth/call.ts";

/** Says what to do next. `tunnel` is undefined if its name was made up for this call. */
export async function unapprovedDomain(
  call: UserCall,
  hostname: string,
  tunnel: string | undefined,
): Promise<ApiError> {
  const problem = await explain(call, hostname, tunnel);
  return new ApiError("invalid_request", `aliases: "${hostname}" ${problem}`);
}

async function explain(
  { db, context }: UserCall,
  hostname: string,
  tunnel: string | undefined,
): Promise<string> {
  const requests = (await findDomains(db, hostname)).filter(
    ({ ownerId }) => ownerId === context.ownerId,
  );
  const own = requests.find((request) => request.tunnel === tunnel);
  if (own) return `is not approved yet. An admin must run: tunnel domain approve ${own.id}`;
  const other = requests.find(({ isApproved }) => isApproved) ?? requests[0];
  if (other) return `was added to your tunnel "${other.tunnel}". Use that name with --subdomain.`;

  const problem = "is not an approved custom domain of this tunnel.";
  const command = `tunnel domain add ${hostname} ${tunnel ?? "<name>"}`;
  if (!tunnel) return `${problem} Choose a name for --subdomain, and run: ${command}`;
  // A worker whose creation is refused leaves no record to add the domain to.
  if (tunnel.includes("--")) return `${problem} Set the worker up without it, and run: ${command}`;
  return `${problem} To ask for it, run: ${command}`;
}
