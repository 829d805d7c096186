import type { ObjectsEnv } from "../../durable-objects/env.ts";

export interface Env extends ObjectsEnv {
  DB: D1Database;
  /** A secret. Without it the edge lets nobody in. */
  ADMIN_TOKEN?: string;
}
