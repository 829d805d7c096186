// A loopback mock of the parts of Cloudflare's API that a deploy calls. Its replies are shaped from
// Wrangler's source. The parts marked "assumed" are not confirmed by it. Unknown calls get 501.
import { randomUUID } from "node:crypto";
import { once } from "node:events";
import { createServer, type IncomingMessage } from "node:http";
import { buffer } from "node:stream/consumers";

export const ACCOUNT = { id: "0123456789abcdef0123456789abcdef", name: "Acme" };
export const API_TOKEN = "cloudflare-token-for-tests";

interface Binding {
  type: string;
  name: string;
  text?: string;
  database_id?: string;
}

interface Version {
  id: string;
  metadata: Record<string, unknown>;
  bindings: Binding[];
}

/** What the account holds. A zone's id is its name. */
export class Cloud {
  accounts = [ACCOUNT];
  subdomain: string | null = "acme";
  zones = ["example.com", "example.org"];
  pendingZones: string[] = [];
  /** Null if the login may not read DNS, as Wrangler's browser login may not. */
  records: { type: string; name: string; content?: string; proxied?: boolean }[] | null = null;
  routes: { pattern: string; script?: string }[] = [];
  customDomains: { hostname: string; service: string }[] = [];
  otherCrons = 0;
  crons: { cron: string }[] = [];
  databases: { uuid: string; name: string }[] = [];
  versions: Version[] = [];
  deployedFrom = "wrangler";
  workersDev = { enabled: false, previews_enabled: false };
  assetPaths: string[] = [];
  calls: string[] = [];
  /** Runs before each call, and may refuse it or hold it. */
  onCall: (call: string) => unknown = () => {};
}

export class Refusal extends Error {
  readonly status: number;
  readonly code: number;

  constructor(status: number, code: number, message: string) {
    super(message);
    this.status = status;
    this.code = code;
  }
}

/** Thrown from `Cloud.onCall`, it breaks the connection with no answer. */
export class ConnectionDrop extends Error {}

function refuse(status: number, code: number, message: string): never {
  throw new Refusal(status, code, message);
}

/** The API hides secrets, and gives a database as `id` too. */
const visible = (bindings: Binding[]) =>
  bindings.map((binding) =>
    binding.type === "secret_text"
      ? { type: binding.type, name: binding.name }
      : { id: binding.database_id, ...binding },
  );

function jwt(claims: object): string {
  const payload = Buffer.from(JSON.stringify({ exp: 4e9, ...claims })).toString("base64url");
  return `e30.${payload}.x`;
}

const isIn = (zone: string, pattern: string) => `.${pattern.split("/")[0]}`.endsWith(`.${zone}`);
const routeId = (pattern: string) => Buffer.from(pattern).toString("hex");
const jsonOf = async (request: Request) => JSON.parse(await request.text());

type Handlers = Record<string, (request: Request, ...parts: string[]) => unknown>;

async function upload(cloud: Cloud, request: Request) {
  if (!cloud.subdomain) refuse(403, 10_063, "You need a workers.dev subdomain."); // assumed
  const form = await request.formData();
  const metadata = JSON.parse(await new Response(form.get("metadata")).text());
  const before = cloud.versions.at(-1)?.bindings ?? [];
  const inherited = (name: string) =>
    before.find((binding) => binding.name === name) ?? refuse(400, 10_057, `No binding ${name}`);
  const given: Binding[] = metadata.bindings.map((binding: Binding) =>
    binding.type === "inherit" ? inherited(binding.name) : binding,
  );
  const kept = before.filter(
    ({ type, name }) =>
      metadata.keep_bindings?.includes(type) && !given.some((binding) => binding.name === name),
  );
  const id = randomUUID();
  cloud.versions.push({ id, metadata, bindings: [...given, ...kept] });
  cloud.deployedFrom = "wrangler";
  return { id: "tunnel", tag: "tag", etag: "e", deployment_id: id, startup_time_ms: 1 };
}

function workerHandlers(cloud: Cloud): Handlers {
  const SCRIPT = "/workers/scripts/tunnel";
  const SERVICE = "/workers/services/tunnel";
  const PRODUCTION = `${SERVICE}/environments/production`;
  const live = () => cloud.versions.at(-1) ?? refuse(404, 10_007, "This Worker does not exist.");
  const script = () => ({
    id: "tunnel",
    tag: "tag",
    tags: [],
    last_deployed_from: cloud.deployedFrom,
    compatibility_date: live().metadata.compatibility_date,
    observability: live().metadata.observability,
  });
  return {
    [`GET ${SERVICE}`]: () => ({
      default_environment: { environment: "production", script: script() },
    }),
    "GET /workers/workers/tunnel": () => ({
      subdomain: { ...cloud.workersDev, url: `https://tunnel.${cloud.subdomain}.workers.dev` },
    }),
    [`GET ${PRODUCTION}`]: () => ({ script: script() }),
    [`GET ${PRODUCTION}/bindings`]: () => visible(live().bindings),
    [`GET ${PRODUCTION}/routes`]: () => cloud.routes.filter((route) => route.script === "tunnel"),
    [`GET ${PRODUCTION}/subdomain`]: () => cloud.workersDev,
    [`PUT ${SCRIPT}`]: (request) => upload(cloud, request),
    [`GET ${SCRIPT}/deployments`]: () => ({
      deployments: [{ id: "d", versions: [{ version_id: live().id, percentage: 100 }] }],
    }),
    [`GET ${SCRIPT}/versions/.+`]: () => ({ resources: { bindings: visible(live().bindings) } }),
    [`GET ${SCRIPT}/settings`]: () => ({ bindings: visible(live().bindings) }),
    [`PATCH ${SCRIPT}/script-settings`]: () => ({}),
    [`GET ${SCRIPT}/secrets`]: () =>
      visible(live().bindings.filter(({ type }) => type === "secret_text")),
    [`POST ${SCRIPT}/subdomain`]: async (request) => (cloud.workersDev = await jsonOf(request)),
    [`GET ${SCRIPT}/schedules`]: () => ({ schedules: cloud.crons }),
    [`PUT ${SCRIPT}/schedules`]: async (request) => {
      if (cloud.otherCrons >= 5)
        refuse(400, 10_072, "You have exceeded the limit of 5 cron triggers."); // assumed
      cloud.crons = await jsonOf(request);
      return { schedules: cloud.crons };
    },
    [`POST ${SCRIPT}/assets-upload-session`]: async (request) => {
      cloud.assetPaths = Object.keys((await jsonOf(request)).manifest);
      return { jwt: jwt({}), buckets: [] };
    },
  };
}

function accountHandlers(cloud: Cloud): Handlers {
  return {
    "GET /user/tokens/verify": () => ({ id: "t", status: "active" }),
    "GET /user": () => ({ email: "someone@example.com" }),
    "GET /accounts": () => cloud.accounts,
    "GET /memberships": () => cloud.accounts.map((account) => ({ id: "m", account, roles: [] })),
    "GET /workers/subdomain": () => ({
      subdomain: cloud.subdomain ?? refuse(404, 10_007, "No workers.dev subdomain."),
    }),
    "PUT /workers/subdomain": async (request) => {
      const { subdomain } = await jsonOf(request);
      if (subdomain === "taken") refuse(409, 10_031, "Subdomain is unavailable.");
      cloud.subdomain = subdomain;
      return { subdomain };
    },
    "GET /workers/domains": () => cloud.customDomains, // assumed
    "GET /d1/database": () => cloud.databases,
    "POST /d1/database": async (request) => {
      cloud.databases.push({ uuid: randomUUID(), ...(await jsonOf(request)) });
      return cloud.databases.at(-1);
    },
    "GET /d1/database/([^/]+)": (_, key) =>
      cloud.databases.find(({ uuid, name }) => key === uuid || key === name) ??
      refuse(404, 7404, "The database could not be found"),
  };
}

function zoneHandlers(cloud: Cloud): Handlers {
  const records = () => cloud.records ?? refuse(403, 10_000, "Authentication error");
  return {
    "GET /zones": ({ url }) =>
      cloud.zones
        .filter((zone) => zone === new URL(url).searchParams.get("name"))
        .map((name) => ({
          id: name,
          name,
          status: cloud.pendingZones.includes(name) ? "pending" : "active",
        })),
    "GET /zones/([^/]+)/workers/routes": (_, zone) =>
      cloud.routes
        .filter(({ pattern }) => isIn(zone, pattern))
        .map((route) => ({ id: routeId(route.pattern), ...route })),
    "POST /zones/[^/]+/workers/routes": async (request) => {
      cloud.routes.push(await jsonOf(request));
      return {};
    },
    // The next three are assumed.
    "DELETE /zones/[^/]+/workers/routes/(.+)": (_, id) => {
      cloud.routes = cloud.routes.filter(({ pattern }) => routeId(pattern) !== id);
      return {};
    },
    "GET /zones/([^/]+)/dns_records": (_, zone) => records().filter(({ name }) => isIn(zone, name)),
    "POST /zones/[^/]+/dns_records": async (request) => {
      records().push(await jsonOf(request));
      return {};
    },
  };
}

/** DNS records come two to a page, so that a reader must turn pages. */
function pageOf(result: unknown, url: URL) {
  if (!Array.isArray(result)) return { result };
  const size = url.pathname.endsWith("/dns_records") ? 2 : 100;
  const page = Number(url.searchParams.get("page") ?? 1);
  const items = result.slice((page - 1) * size, page * size);
  const totals = { total_count: result.length, total_pages: Math.ceil(result.length / size) };
  return { result: items, result_info: { page, per_page: size, count: items.length, ...totals } };
}

async function answer(cloud: Cloud, incoming: IncomingMessage): Promise<object> {
  const { method, headers } = incoming;
  const body = await buffer(incoming);
  const url = new URL(incoming.url ?? "", "http://127.0.0.1");
  const call = `${method} ${url.pathname.replace(/^\/client\/v4(\/accounts\/\w+(?=\/))?/, "")}`;
  cloud.calls.push(call);
  if (headers.authorization !== `Bearer ${API_TOKEN}`) refuse(401, 10_000, "Authentication error");
  await cloud.onCall(call);

  const request = new Request(url, {
    method,
    headers: { "content-type": headers["content-type"] ?? "" },
    body: body.length > 0 ? body : null,
  });
  const handlers = { ...accountHandlers(cloud), ...workerHandlers(cloud), ...zoneHandlers(cloud) };
  for (const [pattern, handle] of Object.entries(handlers)) {
    const match = new RegExp(`^${pattern}$`).exec(call);
    if (match) return pageOf(await handle(request, ...match.slice(1)), url);
  }
  return refuse(501, 0, `The mock does not know ${call}`);
}

export async function serveCloud(cloud: Cloud): Promise<{ url: string } & Disposable> {
  const server = createServer((incoming, response) => {
    const reply = (status: number, body: object) =>
      response
        .writeHead(status, { "content-type": "application/json" })
        .end(JSON.stringify({ success: status === 200, errors: [], messages: [], ...body }));
    answer(cloud, incoming).then(
      (page) => reply(200, page),
      (error: Partial<Refusal>) => {
        const { status = 500, code = 0, message } = error;
        if (error instanceof ConnectionDrop) response.destroy();
        else reply(status, { errors: [{ code, message }], result: null });
      },
    );
  }).listen(0, "127.0.0.1");
  await once(server, "listening");
  const address = server.address();
  if (typeof address !== "object" || !address) throw new Error("The mock has no port");
  return {
    url: `http://127.0.0.1:${address.port}/client/v4`,
    [Symbol.dispose]: () => server.close().closeAllConnections(),
  };
}
