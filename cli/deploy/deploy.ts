import { rm } from "node:fs/promises";
import { Failure } from "../base/failure.ts";
import { withFolderLock } from "../base/folder-lock.ts";
import { homePath, readIfPresent, writePrivateFile } from "../config/home.ts";
import { readConfig, saveProfile } from "../config/user-config.ts";
import { generateAdminToken } from "../local-edge/admin-token.ts";
import { ensureRuntime } from "../local-edge/runtime.ts";
import type { Output } from "../ui/output.ts";
import { chooseAccount } from "./account.ts";
import { CloudflareApi } from "./cloudflare-api.ts";
import { chooseDatabase } from "./database.ts";
import { readDeployedState, WORKER_NAME } from "./deployed-state.ts";
import { type DomainOptions, pathModeHosts, planDomain } from "./domain-plan.ts";
import { ensureCron, goLive } from "./go-live.ts";
import { chooseNames } from "./other-sites.ts";
import { idOfToken, stageConfig, stageUpload } from "./staging.ts";
import { ensureSubdomain } from "./workers-dev.ts";
import { RUN_TIMEOUT_MS, Wrangler } from "./wrangler.ts";

export interface DeployOptions extends DomainOptions {
  workersDev?: string;
  dryRun?: boolean;
  rotateToken?: boolean;
}

export interface Deployed {
  dryRun: boolean;
  /** Unknown in a dry run with no domain. */
  server: string | null;
  domain: string | null;
  /** Null when this machine does not have the edge's token. */
  profile: string | null;
  adminToken: "created" | "kept" | null;
  /** The names under the domain that are left to other sites. */
  excluded: string[];
  /** Whether the zone is known to have the wildcard record. */
  hasDnsRecord: boolean;
  /** Null in a dry run. */
  hasCron: boolean | null;
}

export async function deploy(
  options: DeployOptions,
  output: Output,
  signal: AbortSignal,
): Promise<Deployed> {
  // A broken config could not store the profile, so it is checked before anything is deployed.
  await readConfig();
  const runtime = await ensureRuntime("wrangler", output, signal);
  const onWait = (): void => output.log("info", "Waiting for another tunnel deploy to finish…");
  return withFolderLock(
    homePath("deploy"),
    { timeoutMs: RUN_TIMEOUT_MS, signal, onWait },
    async () => {
      const folder = homePath("deploy", "staging");
      const clear = (): Promise<void> =>
        rm(folder, { recursive: true, force: true, maxRetries: 3 });
      const wrangler = new Wrangler(runtime, folder, output, signal);
      await clear();
      try {
        return await (options.dryRun
          ? checkUpload(wrangler, options)
          : publish(wrangler, options, output, signal));
      } finally {
        await clear();
      }
    },
  );
}

/** Has Wrangler check the upload. It does not log in, so it treats this as a first deploy. */
async function checkUpload(wrangler: Wrangler, options: DeployOptions): Promise<Deployed> {
  const { domain } = options;
  const hosts = domain
    ? chooseNames(domain, pathModeHosts({}), options, undefined)
    : pathModeHosts(options);
  const upload = { hosts, token: generateAdminToken(), withCron: true };
  await wrangler.run([...(await stageUpload(wrangler.folder, upload)), "--dry-run"]);
  return {
    dryRun: true,
    server: domain ? serverAt(domain) : null,
    domain: domain ?? null,
    profile: null,
    adminToken: null,
    excluded: hosts.excluded,
    hasDnsRecord: false,
    hasCron: null,
  };
}

async function publish(
  wrangler: Wrangler,
  options: DeployOptions,
  output: Output,
  signal: AbortSignal,
): Promise<Deployed> {
  await stageConfig(wrangler.folder);
  output.log("info", "Checking your Cloudflare account…");
  const accountId = (wrangler.accountId = await chooseAccount(wrangler));
  const api = new CloudflareApi(wrangler, accountId);
  const before = await readDeployedState(api);
  const databaseId = await chooseDatabase(api, before);
  const plan = await planDomain(api, before, options, output);
  signal.throwIfAborted();
  const subdomain = await ensureSubdomain(api, options.workersDev, output);

  // A new token is saved before it is uploaded, and the file stays until a profile has the token.
  const pendingPath = homePath("deploy", `${accountId}.token`);
  const pending = (await readIfPresent(pendingPath))?.toString().trim();
  const needsToken = !before.hasToken || options.rotateToken;
  const newToken = needsToken ? pending || generateAdminToken() : undefined;
  if (newToken) await writePrivateFile(pendingPath, `${newToken}\n`);
  const recovered = pending && idOfToken(pending) === before.tokenId ? pending : undefined;

  const deployment = { wrangler, api, output, before, databaseId };
  const { domain, workersDevUrl, hasDnsRecord, failure } = await goLive(deployment, plan, newToken);
  const usualUrl = subdomain && `https://${WORKER_NAME}.${subdomain}.workers.dev`;
  const server = domain ? serverAt(domain) : (workersDevUrl ?? usualUrl);
  if (!server) {
    const advice = "Run tunnel deploy again with --domain.";
    throw failure ?? new Failure("no_address", "The edge has no workers.dev address.", advice);
  }

  const token = newToken ?? recovered;
  const profile = await updateProfile(accountId, server, token);
  await rm(pendingPath, { force: true });
  const hasCron = await ensureCron(deployment);
  if (failure) throw failure;
  return {
    dryRun: false,
    server,
    domain: domain ?? null,
    profile,
    adminToken: token ? "created" : "kept",
    excluded: plan.hosts.excluded,
    hasDnsRecord,
    hasCron,
  };
}

const serverAt = (domain: string): string => `https://tunnel.${domain}`;

/** Returns the name of the profile for the edge, if this machine has a token for it. */
async function updateProfile(
  accountId: string,
  server: string,
  newToken: string | undefined,
): Promise<string | null> {
  const { profiles } = await readConfig();
  // The name includes the account, so that a deploy to another account keeps this token.
  const name = `cloudflare-${accountId.slice(0, 8)}`;
  const token = newToken ?? profiles[name]?.token;
  if (!token) return Object.keys(profiles).find((key) => profiles[key]?.server === server) ?? null;
  // An upgrade leaves the choice of profile as it was.
  await saveProfile(name, { server, token }, { use: newToken !== undefined });
  return name;
}
