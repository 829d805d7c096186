import type { ObjectsEnv } from "../../durable-objects/env.ts";

export interface Env extends ObjectsEnv {
  DB: D1Database;
  /** The dashboard, as it was built. */
  ASSETS: Fetcher;
  /** A secret. Without it the edge lets nobody in. */
  ADMIN_TOKEN?: string;
}
