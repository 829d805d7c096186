import { type Database, openDatabase } from "../../database/database.ts";
import { migrate } from "../../database/migrate.ts";
import { MIGRATIONS } from "../../database/migrations.ts";
import { ApiError } from "../../protocol/api/errors.ts";
import type { Env } from "./env.ts";

// A flag and not a shared promise, which would die with the request that made it.
let isMigrated = false;

/** The database, with this version's schema. Deploying applies no migrations, so the edge does. */
export async function readyDatabase(env: Env): Promise<Database> {
  if (!isMigrated) {
    if (!(await migrate(env.DB, MIGRATIONS))) {
      throw new ApiError("unavailable", "The edge is upgrading its database. Try again.");
    }
    isMigrated = true;
  }
  return openDatabase(env.DB);
}
