import type { MiddlewareHandler } from "hono";
import { cors } from "hono/cors";
import { readSettings } from "../../../database/settings.ts";
import { VERSION_HEADER } from "../../../protocol/api/client-release.ts";
import { QUOTA_HEADER } from "../../../protocol/quotas.ts";
import { migratedDatabase } from "../base/database.ts";
import type { Env } from "../base/env.ts";

const PREFLIGHT_CACHE_SECONDS = 600;

/**
 * Lets pages at the `allowedOrigins` call the API with a bearer token. It never allows credentials,
 * and `requireSameOrigin` refuses those pages a session's cookies in any case.
 */
export const allowListedOrigins: MiddlewareHandler<{ Bindings: { env: Env } }> = async (
  c,
  next,
) => {
  const origin = c.req.header("origin");
  // CORS does not apply to a WebSocket.
  if (!origin || origin === new URL(c.req.url).origin || c.req.header("upgrade")) return next();
  if (!(await isListed(c.env.env, origin))) return next();
  return cors({
    origin,
    allowMethods: ["GET", "POST", "PUT", "PATCH", "DELETE"],
    exposeHeaders: [VERSION_HEADER, QUOTA_HEADER, "retry-after"],
    maxAge: PREFLIGHT_CACHE_SECONDS,
  })(c, next);
};

async function isListed(env: Env, origin: string): Promise<boolean> {
  try {
    const { allowedOrigins = [] } = await readSettings(await migratedDatabase(env));
    return allowedOrigins.includes(origin);
  } catch {
    // The route itself says what is wrong with the database, and some routes do not need it.
    return false;
  }
}
