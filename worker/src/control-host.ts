import { type Context, Hono, type MiddlewareHandler } from "hono";
import { bodyLimit } from "hono/body-limit";
import { wantsPage } from "../../durable-objects/http/page.ts";
import { ApiError } from "../../protocol/api/errors.ts";
import { DEVICE_FLOW } from "../../protocol/api/sign-in.ts";
import { getOpenApi } from "../../protocol/api/status.ts";
import { KiB } from "../../protocol/limits.ts";
import { allowListedOrigins } from "./api/cors.ts";
import type { Endpoint } from "./api/endpoint.ts";
import { apiErrorResponse, noSuchRoute } from "./api/error-response.ts";
import { describeApi } from "./api/openapi.ts";
import { type Incoming, runCall } from "./api/run-call.ts";
import { asSpentQuota } from "./base/spent-quota.ts";
import { accountEndpoints } from "./endpoints/account.ts";
import { activityEndpoints } from "./endpoints/activity.ts";
import { agentEndpoints } from "./endpoints/agents.ts";
import { backlogEndpoints } from "./endpoints/backlogs.ts";
import { clientReleaseEndpoints } from "./endpoints/client-release.ts";
import { codeEndpoints } from "./endpoints/codes.ts";
import { databaseEndpoints } from "./endpoints/database.ts";
import { domainEndpoints } from "./endpoints/domains.ts";
import { grantEndpoints } from "./endpoints/grants.ts";
import { historyEndpoints } from "./endpoints/history.ts";
import { peerEndpoints } from "./endpoints/peers.ts";
import { quotaEndpoints } from "./endpoints/quotas.ts";
import { redirectEndpoints } from "./endpoints/redirects.ts";
import { settingsEndpoints } from "./endpoints/settings.ts";
import { shareEndpoints } from "./endpoints/shares.ts";
import { signInMethodEndpoints } from "./endpoints/sign-in-methods.ts";
import { signInEndpoints } from "./endpoints/sign-in.ts";
import { siteEndpoints } from "./endpoints/sites.ts";
import { findProblem, statusEndpoints } from "./endpoints/status.ts";
import { subdomainEndpoints } from "./endpoints/subdomains.ts";
import { teamEndpoints } from "./endpoints/teams.ts";
import { tokenEndpoints } from "./endpoints/tokens.ts";
import { tunnelEndpoints } from "./endpoints/tunnels.ts";
import { userEndpoints } from "./endpoints/users.ts";
import { webhookEndpoints } from "./endpoints/webhooks.ts";
import { workerEndpoints } from "./endpoints/workers.ts";
import { errorPage, pageAt } from "./pages/pages.ts";
import { pollDevice, startDevice } from "./sign-in/devices.ts";

const MAX_BODY_BYTES = 64 * KiB;

/** The router and the OpenAPI document are both made from this list, so neither can miss a route. */
const ENDPOINTS: Endpoint[] = [
  ...statusEndpoints,
  ...clientReleaseEndpoints,
  { route: getOpenApi, serve: serveOpenApi },
  ...accountEndpoints,
  ...signInEndpoints,
  ...signInMethodEndpoints,
  ...agentEndpoints,
  ...tunnelEndpoints,
  ...historyEndpoints,
  ...webhookEndpoints,
  ...backlogEndpoints,
  ...shareEndpoints,
  ...workerEndpoints,
  ...peerEndpoints,
  ...grantEndpoints,
  ...siteEndpoints,
  ...redirectEndpoints,
  ...subdomainEndpoints,
  ...domainEndpoints,
  ...tokenEndpoints,
  ...codeEndpoints,
  ...teamEndpoints,
  ...userEndpoints,
  ...settingsEndpoints,
  ...activityEndpoints,
  ...quotaEndpoints,
  ...databaseEndpoints,
];

let openApiJson: string | undefined;

/** The document takes about 100 ms to build, and anyone may ask for it, so an isolate keeps it. */
async function serveOpenApi(): Promise<Response> {
  openApiJson ??= JSON.stringify(describeApi(ENDPOINTS.map(({ route }) => route)));
  return new Response(openApiJson, { headers: { "content-type": "application/json" } });
}

type Bindings = Omit<Incoming, "request" | "params">;

/** Routes the requests that the Worker passes to a Keeper: the API and the pages. */
export const controlHost = new Hono<{ Bindings: Bindings }>()
  .use("/api/*", allowListedOrigins)
  .get("/", async (c, next) => {
    const problem = await findProblem(c.env.env);
    if (!problem && wantsPage(c.req.raw)) return next();
    return c.text(`${problem ?? "This is a Tunnel edge."}\n`);
  })
  .notFound(() => apiErrorResponse(noSuchRoute()))
  .onError(apiErrorResponse);

for (const { route, serve } of ENDPOINTS) {
  controlHost.on(route.method, route.path, limitBody(route.maxBodyBytes ?? MAX_BODY_BYTES), (c) =>
    serve(incomingOf(c)),
  );
}

controlHost.get("*", (c) => {
  const { path } = c.req;
  const serve = pageAt(path);
  if (!serve) return c.notFound();
  return runCall(incomingOf(c), { method: "GET", path }, serve).catch((error: unknown) => {
    const refusal = asSpentQuota(error) ?? error;
    if (refusal instanceof ApiError) return errorPage(refusal);
    throw error;
  });
});

for (const [path, serve] of [
  [DEVICE_FLOW.startPath, startDevice],
  [DEVICE_FLOW.tokenPath, pollDevice],
] as const) {
  controlHost.post(path, limitBody(MAX_BODY_BYTES), (c) =>
    runCall(incomingOf(c), { method: "POST", path }, serve),
  );
}

function incomingOf(c: Context<{ Bindings: Bindings }>): Incoming {
  return { ...c.env, request: c.req.raw, params: c.req.param() };
}

function limitBody(maxSize: number): MiddlewareHandler {
  return bodyLimit({
    maxSize,
    onError: () => {
      throw new ApiError("too_large", `body: must be at most ${maxSize} bytes`);
    },
  });
}
