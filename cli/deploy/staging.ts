import { cp, readFile } from "node:fs/promises";
import { join } from "node:path";
import { parse as parseToml } from "smol-toml";
import * as z from "zod";
import { sha256 } from "../base/digest.ts";
import { ASSETS_DIRECTORY, BUNDLE_DIRECTORY, WRANGLER_CONFIG_PATH } from "../base/package-files.ts";
import { writePrivateFile } from "../config/home.ts";
import { writeClientAssets } from "../distribution/pack.ts";
import type { Hosts } from "./deployed-state.ts";

const Triggers = z.object({ crons: z.array(z.string()) });
const Databases = z.array(z.looseObject({}));

export interface Upload {
  hosts?: Hosts;
  /** Set for the first upload of a move, so that the edge passes that domain's requests on. */
  nextDomain?: string;
  /** Without this, Wrangler finds or creates the database by its name. */
  databaseId?: string | undefined;
  /** Wrangler fails if an account has no cron left, so it is given only one that the edge has. */
  withCron?: boolean;
  /** Set only to give the edge a new token. Wrangler keeps the secrets that it is not given. */
  token?: string | undefined;
}

/** Returns a short digest, which reveals nothing about a random token. */
export const idOfToken = (token: string): string => sha256(token).slice(0, 12);

async function readBaseConfig(): Promise<Record<string, unknown>> {
  return parseToml(await readFile(WRANGLER_CONFIG_PATH, "utf8"));
}

export async function readCrons(): Promise<string[]> {
  return Triggers.parse((await readBaseConfig()).triggers).crons;
}

/** An empty value is sent too, because Wrangler keeps a variable that it is not given. */
function variablesFor({ domain, excluded, included }: Hosts): Record<string, string> {
  return { DOMAIN: domain ?? "", EXCLUDED_NAMES: excluded.join(), INCLUDED_NAMES: included.join() };
}

/**
 * Copies wrangler.toml's settings into the folder that Wrangler runs in, and points them at the
 * prebuilt bundle. Wrangler may write to its configuration, so it never gets the package's own
 * file.
 */
export async function stageConfig(
  folder: string,
  { hosts, nextDomain = "", databaseId, token, withCron }: Upload = {},
): Promise<void> {
  const base = await readBaseConfig();
  const [database] = Databases.parse(base.d1_databases);
  const config = {
    ...base,
    main: "edge/index.js",
    no_bundle: true,
    build: undefined,
    triggers: withCron ? base.triggers : undefined,
    d1_databases: [{ ...database, database_id: databaseId }],
    assets: Object.assign({}, base.assets, { directory: "assets" }),
    vars: Object.assign(
      {},
      base.vars,
      hosts && { ...variablesFor(hosts), NEXT_DOMAIN: nextDomain },
      token && { ADMIN_TOKEN_ID: idOfToken(token) },
    ),
  };
  await writePrivateFile(join(folder, "wrangler.json"), JSON.stringify(config, undefined, 2));
}

/** Copies everything that a deploy uploads into the folder, and returns Wrangler's arguments. */
export async function stageUpload(folder: string, upload: Upload): Promise<string[]> {
  await stageConfig(folder, upload);
  await cp(BUNDLE_DIRECTORY, join(folder, "edge"), { recursive: true });
  await cp(ASSETS_DIRECTORY, join(folder, "assets"), { recursive: true });
  await writeClientAssets(join(folder, "assets"));
  // Without --config, Wrangler would follow a redirect left by a project in a parent folder.
  const args = ["deploy", "--config", "wrangler.json"];
  if (!upload.token) return args;
  // The secret is uploaded with the code in one request, and never appears in a process list.
  await writePrivateFile(
    join(folder, "secrets.json"),
    JSON.stringify({ ADMIN_TOKEN: upload.token }),
  );
  return [...args, "--secrets-file", "secrets.json"];
}
