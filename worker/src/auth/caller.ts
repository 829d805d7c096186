import { createMiddleware } from "hono/factory";
import { type Database, toHex } from "../../../database/database.ts";
import { findToken } from "../../../database/tokens.ts";
import { ApiError } from "../../../protocol/api/errors.ts";
import { encodeText } from "../../../protocol/text.ts";
import { readyDatabase } from "../database.ts";
import type { Env } from "../env.ts";

/** Whoever holds `ADMIN_TOKEN` acts as this user, so that changing the secret loses no tunnel. */
const ADMIN_USER_ID = "usr_admin";

export const NO_ADMIN_TOKEN =
  "This edge has no ADMIN_TOKEN secret, so it lets nobody in. " +
  "Its operator sets one with: npx wrangler secret put ADMIN_TOKEN";

export interface Authenticated {
  Bindings: Env;
  Variables: { db: Database; userId: string };
}

export const adminToken = (env: Env): string | undefined => env.ADMIN_TOKEN?.trim() || undefined;

const sha256 = (text: string): Promise<ArrayBuffer> =>
  crypto.subtle.digest("SHA-256", encodeText(text));

export const authenticate = createMiddleware<Authenticated>(async (c, next) => {
  const admin = adminToken(c.env);
  if (!admin) throw new ApiError("not_configured", NO_ADMIN_TOKEN);
  const token = /^Bearer +(.+)$/i.exec(c.req.header("authorization") ?? "")?.[1];
  if (!token) throw new ApiError("unauthorized", "This needs a bearer token.");

  const db = await readyDatabase(c.env);
  const digest = await sha256(token);
  const userId = crypto.subtle.timingSafeEqual(digest, await sha256(admin))
    ? ADMIN_USER_ID
    : (await findToken(db, toHex(new Uint8Array(digest))))?.userId;
  if (!userId) throw new ApiError("unauthorized", "The edge does not know this token.");

  c.set("db", db);
  c.set("userId", userId);
  await next();
});
