import { createHash } from "node:crypto";
import { describe, expect, test } from "vitest";
import { ADMIN_TOKEN } from "../harness/edge.ts";
import { edgeForFile } from "../harness/file-edge.ts";
import { openApiChecker } from "../harness/json-schemas.ts";
import { addUser, bearerOf } from "../harness/users.ts";
import { visit } from "../harness/visitor.ts";
import { eventually } from "../harness/wait.ts";

const edge = await edgeForFile();
const admin = bearerOf(edge, ADMIN_TOKEN);
const document = (await edge.api("GET", "/api/openapi.json", undefined, { token: null })).json;
const documented = Object.entries<object>(document.paths).flatMap(([path, methods]) =>
  Object.keys(methods).map((method) => `${method.toUpperCase()} ${path}`),
);

const problemsWith = openApiChecker(document);

const EMPTY_FILE = { path: "index.html", size: 0, sha256: createHash("sha256").digest("hex") };

let worlds = 0;

/** A team with a tunnel, all made by its owner, and people who stand in each relation to it. */
async function makeWorld(route = "") {
  const n = ++worlds;
  const [owner, member, stranger, spare] = await Promise.all(
    ["owner", "member", "stranger", "spare"].map((role) => addUser(edge, `${role}${n}`)),
  );
  if (!owner || !member || !stranger || !spare) throw new Error("A user is missing");
  const [slug, name, context] = [`team${n}`, `name${n}`, `team:team${n}`];
  const make = async (path, body, by = owner) =>
    (await by.api("POST", path, body, by === owner ? context : undefined)).json;
  await owner.api("POST", "/api/teams", { slug });
  for (const user of [member, spare]) await make(`/api/teams/${slug}/members`, { user: user.name });
  await admin.api("POST", `/api/teams/${slug}/members`, { user: "admin" });
  const tunnel = await make("/api/tunnels", {
    subdomain: name,
    protocol: /tickets|grants/.test(route) ? "tcp" : "http",
  });
  if (!route || route.includes("/capabilities"))
    await admin.api("POST", "/api/capabilities", { name });
  if (!route || route.includes("{requestId}")) {
    await visit(tunnel.url);
    await eventually(async () =>
      expect((await owner.api("GET", `/api/tunnels/${tunnel.id}/requests/1`)).status).toBe(200),
    );
  }
  const bound = await make("/api/tokens", { label: "bound", tunnel: name });
  // Only what the route is about, since a world is made for each.
  const idOf = async (path, body, by?) =>
    !route || route.includes(path) ? (await make(path, body, by)).id : "";
  const site = await idOf("/api/sites", { subdomain: `${name}-site` });
  const deployId = site && (await make(`/api/sites/${site}/deploys`, { files: [EMPTY_FILE] })).id;
  if (site)
    await owner.api("PUT", `/api/sites/${site}/deploys/${deployId}/files/${EMPTY_FILE.sha256}`);
  const ids = {
    tunnels: tunnel.id,
    sites: site,
    grants: await idOf("/api/grants", { tunnel: name, holder: spare.name }),
    redirects: await idOf("/api/redirects", { from: `${name}-old`, to: name }),
    workers: await idOf("/api/workers", { name: "job" }),
    tokens: bound.id,
    users: spare.id,
    domains: await idOf("/api/domains", { hostname: `${name}.example.org`, tunnel: name }),
    enrolments: await idOf("/api/enrolments", {}),
    invitations: await idOf("/api/invitations", {}, admin),
  };
  const tokens = {
    nobody: null,
    stranger: stranger.token,
    member: member.token,
    bound: bound.token,
    admin: ADMIN_TOKEN,
  };
  const fill = (path) =>
    path
      .replace("{id}", ids[path.split("/")[2]])
      .replace("{slug}", slug)
      .replace("{requestId}", "1")
      .replace("{name}", name)
      .replace("{deployId}", deployId)
      .replace("{sha256}", EMPTY_FILE.sha256)
      .replace("{table}", "users")
      .replace("{user}", spare.name);
  return { n, slug, name, context, spare, stranger, tokens, fill };
}

type World = Awaited<ReturnType<typeof makeWorld>>;
const ROLES = ["nobody", "stranger", "member", "bound", "admin"] as const;

/** The status that each of `ROLES` gets, and a valid body. Members and the admin call in the team's context. */
const TABLE: Record<string, [statuses: string, body?: (world: World, role: string) => object]> = {
  "GET /_health": ["200 200 200 200 200"],
  "GET /api/status": ["200 200 200 200 200"],
  "GET /api/regions": ["200 200 200 200 200"],
  "GET /api/client": ["200 200 200 200 200"],
  "GET /cli.tgz": ["200 200 200 200 200"],
  "GET /api/openapi.json": ["200 200 200 200 200"],
  "POST /api/login": ["403 403 403 403 403", () => ({ name: "walk-in" })],
  "POST /api/auth/secret": ["403 403 403 403 403", () => ({ secret: ADMIN_TOKEN })],
  "POST /api/auth/password": ["403 403 403 403 403", () => ({ name: "admin", password: "x" })],
  "POST /api/auth/code": ["403 403 403 403 403", () => ({ code: "1" })],
  "POST /api/auth/passkey/options": ["403 403 403 403 403"],
  "POST /api/auth/passkey": [
    "403 403 403 403 403",
    () => ({ id: "", clientDataJSON: "", authenticatorData: "", signature: "" }),
  ],
  "POST /api/auth/provider": ["403 403 403 403 403", () => ({ provider: "none" })],
  "POST /api/auth/refresh": ["403 403 403 403 403"],
  "POST /api/auth/sign-out": ["403 403 403 403 403"],
  "POST /api/auth/links": ["401 201 201 403 201"],
  "POST /api/devices": ["401 404 404 403 404", () => ({ code: "BCDF-GHJK", decision: "approve" })],
  "GET /api/account/methods": ["401 200 200 403 200"],
  "DELETE /api/account/methods/{id}": ["401 404 404 403 404"],
  "PUT /api/account/password": ["401 200 200 403 200", () => ({ password: "long enough to do" })],
  "POST /api/account/recovery-codes": ["401 409 409 403 409"],
  "POST /api/account/passkeys/options": ["401 200 200 403 200"],
  "POST /api/account/passkeys": [
    "401 403 403 403 403",
    () => ({ id: "", clientDataJSON: "", attestationObject: "" }),
  ],
  "GET /api/sessions": ["401 200 200 403 200"],
  "DELETE /api/sessions/{id}": ["401 404 404 403 404"],
  "GET /api/tunnels/{id}/shares": ["401 404 200 403 200"],
  "POST /api/tunnels/{id}/shares": ["401 404 403 403 201", () => ({})],
  "DELETE /api/tunnels/{id}/shares/{shareId}": ["401 404 403 403 404"],
  "PUT /api/teams/{slug}/access": ["401 404 403 403 200", () => ({ requireLogin: true })],
  "GET /api/me": ["401 200 200 403 200"],
  "POST /api/tunnels/claim": ["401 409 200 200 200", ({ name }) => ({ name })],
  "POST /api/tunnels/anonymous": ["401 401 401 401 401", () => ({})],
  "GET /api/tunnels/{id}/connect": ["401 404 426 426 426"],
  "GET /api/tunnels": ["401 200 200 403 200"],
  "POST /api/tunnels": ["401 201 201 403 201", () => ({})],
  "GET /api/tunnels/{id}": ["401 404 200 403 200"],
  "GET /api/tunnels/{id}/status": ["401 404 200 403 200"],
  "PATCH /api/tunnels/{id}": ["401 404 403 403 200", () => ({ description: "changed" })],
  "POST /api/tunnels/{id}/close": ["401 404 403 403 200"],
  "GET /api/tunnels/{id}/backlog": ["401 404 403 403 200"],
  "DELETE /api/tunnels/{id}": ["401 404 403 403 200"],
  "GET /api/tunnels/{id}/requests": ["401 404 200 403 200"],
  "GET /api/tunnels/{id}/requests/live": ["401 404 426 403 426"],
  "GET /api/tunnels/{id}/requests/{requestId}": ["401 404 200 403 200"],
  "GET /api/tunnels/{id}/requests/{requestId}/body": ["401 404 200 403 200"],
  "PUT /api/tunnels/{id}/requests/{requestId}/response": [
    "401 404 404 403 404",
    () => ({ status: 200 }),
  ],
  "DELETE /api/tunnels/{id}/requests": ["401 404 403 403 200"],
  "POST /api/tunnels/{id}/replay/{requestId}": ["401 404 200 403 200", () => ({ direct: true })],
  "GET /api/tunnels/{id}/webhooks": ["401 404 200 403 200"],
  "GET /api/tunnels/{id}/webhooks/{requestId}": ["401 404 409 403 409"],
  "GET /api/tunnels/{id}/inbox": ["401 404 200 403 200"],
  "POST /api/tunnels/{id}/inbox/retry": ["401 404 200 403 200", () => ({ all: true })],
  "POST /api/tunnels/{id}/inbox/drop": ["401 404 403 403 200", () => ({ all: true })],
  "GET /api/workers": ["401 400 200 403 200"],
  "POST /api/workers": ["401 400 201 403 201", (_world, role) => ({ name: role })],
  "GET /api/workers/{id}": ["401 404 200 403 200"],
  "PATCH /api/workers/{id}": ["401 404 403 403 200", () => ({ port: 8080 })],
  "POST /api/workers/{id}/tokens": ["401 404 403 403 201", () => ({})],
  "POST /api/workers/{id}/suspend": ["401 404 403 403 200"],
  "POST /api/workers/{id}/restore": ["401 404 403 403 200"],
  "DELETE /api/workers/{id}": ["401 404 403 403 200"],
  "GET /api/tunnels/{id}/offer": ["404 404 404 404 404"],
  "POST /api/tunnels/{id}/tickets": ["401 404 201 404 201", () => ({})],
  "GET /api/tunnels/{id}/dial": ["426 426 426 426 426"],
  "GET /api/tunnels/{id}/peers": ["401 404 200 403 200"],
  "GET /api/grants": ["401 200 200 403 200"],
  "POST /api/grants": [
    "401 404 403 403 201",
    ({ name, stranger }) => ({ tunnel: name, holder: stranger.name }),
  ],
  "DELETE /api/grants/{id}": ["401 404 403 403 200"],
  "GET /api/capabilities": ["401 200 200 403 200"],
  "POST /api/capabilities": ["401 403 403 403 200", () => ({ name: "shell:connect" })],
  "DELETE /api/capabilities/{name}": ["401 403 403 403 200"],
  "GET /api/sites": ["401 200 200 403 200"],
  "POST /api/sites": ["401 409 403 403 200", ({ name }) => ({ subdomain: `${name}-site` })],
  "POST /api/sites/{id}/deploys": ["401 404 403 403 201", () => ({ files: [EMPTY_FILE] })],
  "PUT /api/sites/{id}/deploys/{deployId}/files/{sha256}": ["401 404 403 403 200"],
  "POST /api/sites/{id}/deploys/{deployId}/publish": ["401 404 403 403 200"],
  "DELETE /api/sites/{id}": ["401 404 403 403 200"],
  "GET /api/redirects": ["401 200 200 403 200"],
  "POST /api/redirects": ["401 409 403 403 200", ({ name }) => ({ from: `${name}-old`, to: name })],
  "DELETE /api/redirects/{id}": ["401 404 403 403 200"],
  "GET /api/events": ["401 426 426 403 426"],
  "GET /api/database": ["401 403 403 403 200"],
  "GET /api/database/{table}": ["401 403 403 403 200"],
  "GET /api/subdomains": ["401 200 200 403 200"],
  "POST /api/subdomains": ["401 409 403 403 200", ({ name }) => ({ name })],
  "GET /api/subdomains/{name}": ["401 200 200 403 200"],
  "DELETE /api/subdomains/{name}": ["401 404 403 403 200"],
  "GET /api/domains": ["401 200 200 403 200"],
  "POST /api/domains": [
    "401 404 403 403 201",
    ({ name }) => ({ hostname: "shop.example.org", tunnel: name }),
  ],
  "POST /api/domains/{id}/approve": ["401 403 403 403 200"],
  "DELETE /api/domains/{id}": ["401 404 403 403 200"],
  "GET /api/tokens": ["401 200 200 403 200"],
  "POST /api/tokens": ["401 404 201 403 201", ({ name }) => ({ label: "made", tunnel: name })],
  "POST /api/tokens/{id}/rotate": ["401 404 404 403 200"],
  "DELETE /api/tokens/{id}": ["401 404 404 403 200"],
  "GET /api/invitations": ["401 403 403 403 200"],
  "POST /api/invitations": ["401 403 403 403 201", () => ({})],
  "DELETE /api/invitations/{id}": ["401 403 403 403 200"],
  "GET /api/enrolments": ["401 200 200 403 200"],
  "POST /api/enrolments": ["401 403 403 403 201", ({ spare }) => ({ user: spare.name })],
  "DELETE /api/enrolments/{id}": ["401 404 404 403 404"],
  "GET /api/teams": ["401 200 200 403 200"],
  "POST /api/teams": ["401 201 201 403 201", ({ n }, role) => ({ slug: `${role}-${n}` })],
  "PATCH /api/teams/{slug}": ["401 403 403 403 200", () => ({ plan: "team" })],
  "GET /api/teams/{slug}/backlog": ["401 404 403 403 200"],
  "DELETE /api/teams/{slug}": ["401 404 403 403 200"],
  "GET /api/teams/{slug}/members": ["401 404 200 403 200"],
  "POST /api/teams/{slug}/members": [
    "401 404 403 403 200",
    ({ stranger }) => ({ user: stranger.name }),
  ],
  "DELETE /api/teams/{slug}/members/{user}": ["401 404 403 403 200"],
  "GET /api/users": ["401 403 403 403 200"],
  "POST /api/users": ["401 403 403 403 201", ({ n }) => ({ name: `made${n}` })],
  "PATCH /api/users/{id}": ["401 403 403 403 200", () => ({ admin: true })],
  "GET /api/users/{id}/backlog": ["401 403 403 403 200"],
  "DELETE /api/users/{id}": ["401 403 403 403 200"],
  "GET /api/settings": ["401 403 403 403 200"],
  "PATCH /api/settings": ["401 403 403 403 200", () => ({ retention: { auditDays: 30 } })],
  "GET /api/plans": ["401 200 200 403 200"],
  "GET /api/history": ["401 200 200 403 200"],
  "GET /api/stats": ["401 200 200 403 200"],
  "GET /api/quotas": ["401 200 200 403 200"],
  "PATCH /api/quotas": ["401 403 403 403 200", () => ({ warns: false })],
  "GET /metrics": ["401 200 200 403 200"],
  "GET /api/audit": ["401 200 403 403 200"],
};

const lastAuditId = async () =>
  (await edge.sql("SELECT max(id) AS id FROM audit WHERE action NOT LIKE 'refusal%'"))[0]?.id;

describe("every route in the OpenAPI document", () => {
  test("has a row in the table", () => {
    expect(Object.keys(TABLE).toSorted()).toEqual(documented.toSorted());
  });

  let unchanged: ReturnType<typeof makeWorld> | undefined;

  test.each(documented)(
    "%s lets in whom it should, tells a stranger nothing, matches its schemas, and audits a change",
    async (route) => {
      const [[method = "", path = ""], [expected, body] = [""]] = [route.split(" "), TABLE[route]];
      // A shared world serves these, but for the log, which recalls the stranger's earlier tries.
      const changesNothing = method === "GET" || !/20\d/.test(expected);
      const world = await (changesNothing && !/tickets|grants|audit/.test(route)
        ? (unchanged ??= makeWorld())
        : makeWorld(route));
      const auditedBefore = await lastAuditId();
      const statuses: number[] = [];
      for (const role of ROLES) {
        const headers = { "tunnel-context": role === "stranger" ? "personal" : world.context };
        const sent = body?.(world, role);
        const answer = await edge.api(method, world.fill(path), sent, {
          token: world.tokens[role],
          headers,
        });
        statuses.push(answer.status);
        expect(problemsWith(route, sent, answer)).toEqual([]);
        if (role === "stranger" && method === "GET")
          expect(answer.text).not.toMatch(/tun_|wrk_|team\d|owner\d/);
      }
      expect(statuses.join(" ")).toBe(expected);
      const isChange =
        method !== "GET" &&
        !/\/(claim|options|tickets|deploys|\{sha256\})$/.test(path) &&
        statuses.some((status) => status < 300);
      expect((await lastAuditId()) !== auditedBefore).toBe(isChange);
    },
  );

  const guarded = documented.filter(
    (route) => TABLE[route]?.[0].startsWith("401") && !route.includes("anonymous"),
  );

  test("that needs a token checks the context, and the token's scopes", async () => {
    const world = await makeWorld();
    const tokensLacking: Record<string, string> = {};
    for (const route of guarded) {
      const [method = "", path = ""] = route.split(" ");
      const [scope] = document.paths[path][method.toLowerCase()].security[0].token;
      const call = (token, context) =>
        edge.api(method, world.fill(path), undefined, {
          token,
          headers: { "tunnel-context": context },
        });
      expect((await call(ADMIN_TOKEN, "team:elsewhere")).status, route).toBe(403);
      if (!scope) continue;
      const scopes = [
        "attach",
        "read",
        "write",
        "teams",
        "tokens",
        "history",
        "sign",
        "admin",
      ].filter((other) => other !== scope);
      const token = (tokensLacking[scope] ??= (
        await admin.api("POST", "/api/tokens", { label: "lacking", scopes })
      ).json.token);
      expect((await call(token, "personal")).status, route).toBe(403);
    }
  });

  const nonsense = [
    null,
    -1,
    1e308,
    true,
    "",
    "\0",
    "' OR 1=1 --",
    "%",
    "x".repeat(5000),
    [[]],
    { a: { a: { a: { a: { a: { a: 1 } } } } } },
  ];

  /** Sends each value in every field and parameter of every route. */
  async function expectClearRefusals(values: unknown[]) {
    const world = await makeWorld();
    for (const route of documented) {
      const [method = "", path = ""] = route.split(" ");
      const { parameters = [], requestBody } = document.paths[path][method.toLowerCase()];
      const valid = TABLE[route]?.[1]?.(world, "nonsense");
      const fields = Object.keys(requestBody?.content["application/json"]?.schema.properties ?? {});
      const check = async (field, target, body?: unknown) => {
        const { status, text } = await edge.api(method, target, body, {
          headers: { "tunnel-context": world.context, origin: edge.server },
        });
        expect(status, `${route} ${field}`).toBeLessThan(500);
        if (status === 400) expect(text, route).toContain(field);
      };
      for (const value of values) {
        const text = encodeURIComponent(JSON.stringify(value).replace(/^"|"$/g, "") || "%");
        for (const field of fields)
          await check(field, world.fill(path), { ...valid, [field]: value });
        if (requestBody) await check("", world.fill(path), value);
        for (const { name, in: place } of parameters) {
          if (place === "query") await check(name, `${world.fill(path)}?${name}=${text}`);
          if (place === "path")
            await check(name, world.fill(path.replace(`{${name}}`, text)), valid);
        }
      }
    }
  }

  test(
    "answers a broken character with a 4xx that names the field, and never with a 500",
    { tags: ["long"] },
    () => expectClearRefusals(["\uD800"]),
  );

  test("answers other nonsense in the same way", { tags: ["long"] }, () =>
    expectClearRefusals(nonsense),
  );
});
