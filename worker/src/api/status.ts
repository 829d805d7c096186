import { Hono } from "hono";
import { domainOf } from "../../../durable-objects/hosts.ts";
import { version } from "../../../package.json";
import { ApiError } from "../../../protocol/api/errors.ts";
import type { EdgeStatus } from "../../../protocol/api/status.ts";
import { SUBPROTOCOL } from "../../../protocol/handshake.ts";
import { adminToken, NO_ADMIN_TOKEN } from "../auth/caller.ts";
import { readyDatabase } from "../database.ts";
import type { Env } from "../env.ts";

export const statusRoutes = new Hono<{ Bindings: Env }>()
  .get("/", async (c) => c.text(`${(await findProblem(c.env)) ?? "This is a Tunnel edge."}\n`))
  .get("/_health", (c) => c.json({ status: "ok" }))
  .get("/api/status", async (c) => {
    const domain = domainOf(c.env) ?? null;
    const problem = await findProblem(c.env);
    return c.json({
      version,
      protocols: [SUBPROTOCOL],
      mode: domain ? "host" : "path",
      domain,
      ready: problem === undefined,
      problem,
    } satisfies EdgeStatus);
  });

async function findProblem(env: Env): Promise<string | undefined> {
  if (!adminToken(env)) return NO_ADMIN_TOKEN;
  try {
    await readyDatabase(env);
    return undefined;
  } catch (error) {
    if (error instanceof ApiError) return error.message;
    console.error(error);
    return "The edge cannot reach its database.";
  }
}
