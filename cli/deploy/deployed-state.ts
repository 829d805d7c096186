import * as z from "zod";
import { namesIn } from "../../protocol/formats/zone.ts";
import { Failure } from "../base/failure.ts";
import { type CloudflareApi, hasApiCode, ifPermitted } from "./cloudflare-api.ts";

/** The name in wrangler.toml. */
export const WORKER_NAME = "tunnel";

/**
 * The API's codes for a Worker that does not exist. Only these mean that this is a first deploy.
 */
const NOT_FOUND_CODES = [10_007, 10_090];

const Deployments = z.object({
  deployments: z.array(z.object({ versions: z.array(z.object({ version_id: z.string() })) })),
});
const Binding = z.object({
  type: z.string(),
  name: z.string(),
  text: z.string().optional(),
  /** The API gives a database's id in either of these. */
  database_id: z.string().optional(),
  id: z.string().optional(),
});
type Binding = z.infer<typeof Binding>;
const Version = z.object({ resources: z.object({ bindings: z.array(Binding) }) });
const Secrets = z.array(z.object({ name: z.string() }));
const Schedules = z.object({ schedules: z.array(z.unknown()) });
const Routes = z.array(z.object({ pattern: z.string() }));

/** Which hostnames the edge serves. The Worker's variables hold this. */
export interface Hosts {
  domain: string | undefined;
  /** The names under the domain that belong to other sites. */
  excluded: string[];
  /** The names that the operator gave to the edge, although the zone has a record for them. */
  included: string[];
}

export interface DeployedState extends Hosts {
  /** Undefined before the first deploy. */
  versionId: string | undefined;
  databaseId: string | undefined;
  /** The domain of a move that was cut off. It may have its route already. */
  nextDomain: string | undefined;
  hasToken: boolean;
  /**
   * Identifies the generated token that was uploaded last, because a secret cannot be read back.
   */
  tokenId: string | undefined;
  hasCron: boolean;
  /** The patterns of the Worker's routes, as far as the login may see them. */
  routes: string[];
}

const NOTHING_DEPLOYED: DeployedState = {
  versionId: undefined,
  domain: undefined,
  nextDomain: undefined,
  excluded: [],
  included: [],
  databaseId: undefined,
  hasToken: false,
  tokenId: undefined,
  hasCron: false,
  routes: [],
};

export const scriptPath = (api: CloudflareApi): string =>
  `${api.workersPath}/scripts/${WORKER_NAME}`;

export async function readLiveVersionId(api: CloudflareApi): Promise<string | undefined> {
  try {
    const { deployments } = await api.get(`${scriptPath(api)}/deployments`, Deployments);
    return deployments[0]?.versions[0]?.version_id;
  } catch (error) {
    if (hasApiCode(error, ...NOT_FOUND_CODES)) return undefined;
    throw error;
  }
}

/**
 * Asks Cloudflare what is deployed. Local files cannot say, as another machine may have deployed.
 */
export async function readDeployedState(api: CloudflareApi): Promise<DeployedState> {
  const versionId = await readLiveVersionId(api);
  if (!versionId) return NOTHING_DEPLOYED;

  const script = scriptPath(api);
  const { bindings } = (await api.get(`${script}/versions/${versionId}`, Version)).resources;
  const binding = (wanted: string): Binding | undefined =>
    bindings.find(({ name }) => name === wanted);
  // `wrangler secret put` before the first deploy leaves an empty Worker with that one secret.
  const isPlaceholder = bindings.length === 1 && binding("ADMIN_TOKEN");
  if (binding("TUNNEL")?.type !== "durable_object_namespace" && !isPlaceholder) {
    throw new Failure(
      "worker_name_taken",
      "This account has another Worker with the edge's name, which deploying would overwrite.",
      "Rename or delete that Worker, or choose another account with CLOUDFLARE_ACCOUNT_ID.",
    );
  }

  const secrets = await api.get(`${script}/secrets`, Secrets);
  const { schedules } = await api.get(`${script}/schedules`, Schedules);
  const routesPath = `${api.workersPath}/services/${WORKER_NAME}/environments/production/routes`;
  const routes = (await ifPermitted(api.get(routesPath, Routes))) ?? [];
  const domain = binding("DOMAIN")?.text?.trim().toLowerCase().replace(/\.$/, "") || undefined;
  return {
    versionId,
    domain,
    nextDomain: binding("NEXT_DOMAIN")?.text || undefined,
    excluded: namesIn(binding("EXCLUDED_NAMES")?.text, domain),
    included: namesIn(binding("INCLUDED_NAMES")?.text, domain),
    databaseId: binding("DB")?.database_id ?? binding("DB")?.id,
    hasToken: [...secrets, ...bindings].some(({ name }) => name === "ADMIN_TOKEN"),
    tokenId: binding("ADMIN_TOKEN_ID")?.text,
    hasCron: schedules.length > 0,
    routes: routes.map(({ pattern }) => pattern),
  };
}
