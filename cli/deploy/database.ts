import * as z from "zod";
import { Failure } from "../base/failure.ts";
import { type CloudflareApi, hasApiCode, ifPermitted } from "./cloudflare-api.ts";
import type { DeployedState } from "./deployed-state.ts";

/** The name in wrangler.toml. */
const DATABASE_NAME = "tunnel";
const NOT_FOUND = 7404;

const Database = z.object({ uuid: z.string() });

/**
 * Returns the id of the edge's database, or nothing if Wrangler must create one. Wrangler goes by
 * the name alone, and so would undo a restore into a database with another name.
 */
export async function chooseDatabase(
  api: CloudflareApi,
  { databaseId }: DeployedState,
): Promise<string | undefined> {
  if (databaseId && (await findDatabase(api, databaseId)) !== "missing") return databaseId;

  const named = await findDatabase(api, DATABASE_NAME);
  if (named === "forbidden") {
    throw new Failure(
      "no_database_permission",
      "This login may not edit D1, which holds the edge's database. Nothing was changed.",
      "Give the API token that permission for the account.",
    );
  }
  if (named !== "missing") return named.uuid;
  if (!databaseId) return undefined;
  throw new Failure(
    "no_database",
    "The edge's database has been deleted. Nothing was changed.",
    `Run npx wrangler d1 create ${DATABASE_NAME}, load your backup into it, and deploy again.`,
  );
}

async function findDatabase(
  api: CloudflareApi,
  idOrName: string,
): Promise<z.infer<typeof Database> | "missing" | "forbidden"> {
  const path = `/accounts/${api.accountId}/d1/database/${idOrName}`;
  try {
    return (await ifPermitted(api.get(path, Database))) ?? "forbidden";
  } catch (error) {
    if (hasApiCode(error, NOT_FOUND)) return "missing";
    throw error;
  }
}
