// The steps that change the account. Their order keeps the old edge working if one of them fails.
import { routeFor } from "../../protocol/formats/zone.ts";
import { Failure, messageOf } from "../base/failure.ts";
import type { Output } from "../ui/output.ts";
import { type CloudflareApi, CloudflareRefusal } from "./cloudflare-api.ts";
import {
  type DeployedState,
  type Hosts,
  readDeployedState,
  readLiveVersionId,
  scriptPath,
} from "./deployed-state.ts";
import type { DomainPlan } from "./domain-plan.ts";
import { readCrons, stageUpload, type Upload } from "./staging.ts";
import type { Wrangler } from "./wrangler.ts";
import { addRoute, addWildcardRecord, removeRoute } from "./zone.ts";

export interface Deployment {
  wrangler: Wrangler;
  api: CloudflareApi;
  output: Output;
  /** What the account had before this deploy. */
  before: DeployedState;
  /** Undefined if Wrangler is to create the database. */
  databaseId: string | undefined;
}

export interface Live {
  /** The domain that the edge has now. It is the old one if the new one got no route. */
  domain: string | undefined;
  workersDevUrl: string | undefined;
  /** Whether the zone is known to have the wildcard record. */
  hasDnsRecord: boolean;
  /** What went wrong after the upload. The caller throws it once the token is saved. */
  failure?: unknown;
}

type Outcome = Pick<Live, "domain" | "failure">;

/**
 * Uploads the edge, and then routes its domain to it. Throws only if nothing was uploaded.
 *
 * An edge that moves keeps its old domain in that upload. A second one changes the domain, once the
 * route and the record are there, so the edge has a working domain wherever the deploy is cut off.
 */
export async function goLive(
  deployment: Deployment,
  plan: DomainPlan,
  token: string | undefined,
): Promise<Live> {
  const { api, before } = deployment;
  const { hosts, zone, needsRoute } = plan;
  const { domain } = hosts;
  if (before.nextDomain && before.nextDomain !== domain)
    await leaveDomain(deployment, before.nextDomain);

  const isMove = needsRoute && before.versionId !== undefined && before.domain !== domain;
  const first = isMove ? { hosts: before, nextDomain: domain } : { hosts };
  const live: Live = { domain: first.hosts.domain, workersDevUrl: undefined, hasDnsRecord: false };
  try {
    live.workersDevUrl = await upload(deployment, { ...first, token });
  } catch (error) {
    // Wrangler may fail, or be interrupted, when the new version is live. That one needs its route.
    const versionId = await readLiveVersionId(api).catch(() => before.versionId);
    if (versionId === before.versionId) throw error;
    live.failure = error;
    if (isMove) return live;
  }

  try {
    // An earlier route would send the zone's other sites to a version that does not know them.
    if (domain && zone && needsRoute) await addRoute(api, zone, domain);
  } catch (error) {
    return { ...live, ...(await restoreDomain(deployment, live, domain, error)) };
  }
  live.hasDnsRecord = await ensureWildcardRecord(deployment, plan);
  if (isMove) Object.assign(live, await finishMove(deployment, hosts));
  if (before.domain && before.domain !== live.domain) await leaveDomain(deployment, before.domain);
  return live;
}

async function finishMove(deployment: Deployment, hosts: Hosts): Promise<Outcome> {
  try {
    await upload(deployment, { hosts });
    return { domain: hosts.domain };
  } catch (failure) {
    // This version too may be live although Wrangler failed.
    const { domain } = await readDeployedState(deployment.api).catch(() => deployment.before);
    return { domain, failure };
  }
}

/** Returns the edge's workers.dev address, if it has one. */
async function upload(
  { wrangler, before, databaseId }: Deployment,
  contents: Upload,
): Promise<string | undefined> {
  const args = await stageUpload(wrangler.folder, {
    ...contents,
    databaseId,
    withCron: before.hasCron,
  });
  const entries = await wrangler.run(args);
  // Wrangler exits with 0, and names no targets, when one of its questions is answered with no.
  const targets = entries.find(({ type }) => type === "deploy")?.targets;
  if (!targets) throw new Failure("deploy_cancelled", "Wrangler stopped without deploying.");
  return targets.find((url) => url.endsWith(".workers.dev"));
}

/** This uploads again, because Cloudflare does not roll back past a new class of objects. */
async function restoreDomain(
  deployment: Deployment,
  live: Live,
  domain: string | undefined,
  cause: unknown,
): Promise<Outcome> {
  const { before, output } = deployment;
  const problem = `The route for ${domain} could not be added: ${reasonOf(cause)}.`;
  const oldPlace = before.domain ?? "workers.dev";
  try {
    if (before.domain !== domain) {
      output.log("warn", `${problem} Undoing the change of domain…`);
      await upload(deployment, { hosts: before });
    }
  } catch {
    // Only a first deploy has taken the new domain by now.
    if (live.domain !== before.domain) {
      const message = `${problem} The edge could not be put back on ${oldPlace} either.`;
      const advice = `Run tunnel deploy again, with --domain ${domain}.`;
      return { domain, failure: new Failure("route_failed", message, advice) };
    }
  }
  const advice = `Correct that, and run: tunnel deploy --domain ${domain}`;
  const failure = new Failure("route_failed", `${problem} The edge stays on ${oldPlace}.`, advice);
  return { domain: before.domain, failure };
}

async function leaveDomain({ api, before, output }: Deployment, domain: string): Promise<void> {
  const route = routeFor(domain);
  try {
    await removeRoute(api, domain);
  } catch (error) {
    if (!before.routes.includes(route)) return;
    const advice = "Remove it in Cloudflare's dashboard, or that zone's sites will answer 404.";
    output.log("warn", `The old route ${route} is still there: ${reasonOf(error)}. ${advice}`);
  }
}

/** Returns whether the edge has its cron. It serves tunnels without one, so a refusal only warns. */
export async function ensureCron({ api, before, output }: Deployment): Promise<boolean> {
  if (before.hasCron) return true;
  const schedules = (await readCrons()).map((cron) => ({ cron }));
  try {
    await api.change("PUT", `${scriptPath(api)}/schedules`, schedules);
    return true;
  } catch (error) {
    output.log("warn", `The edge's cron trigger could not be added: ${reasonOf(error)}.`);
    return false;
  }
}

/** Returns whether the zone is known to have the record. */
async function ensureWildcardRecord(
  { api, output }: Deployment,
  { hosts: { domain }, zone, wildcardRecord }: DomainPlan,
): Promise<boolean> {
  if (wildcardRecord !== "to add" || !zone || !domain) return wildcardRecord === "present";
  try {
    await addWildcardRecord(api, zone, domain);
    return true;
  } catch (error) {
    output.log("warn", `The DNS record could not be added: ${reasonOf(error)}.`);
    return false;
  }
}

function reasonOf(error: unknown): string {
  const reason = error instanceof CloudflareRefusal ? error.reason : messageOf(error);
  return reason.replace(/\.$/, "");
}
