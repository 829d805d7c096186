import * as fc from "fast-check";
import { expect, test } from "vitest";
import { TeamSlug } from "../../protocol/api/teams.ts";
import { HEARTBEAT } from "../../protocol/handshake.ts";
import { nameProblem, workerNameProblem, workerSubdomain } from "../../protocol/names.ts";
import { mirror } from "../harness/app.ts";
import { edgeForFile } from "../harness/file-edge.ts";
import { RawAgent } from "../harness/raw-agent.ts";
import { openTunnel } from "../harness/tunnel.ts";
import { addUser, bearerOf } from "../harness/users.ts";
import { visit } from "../harness/visitor.ts";
import { newTeam } from "../workers/machine.ts";

const edge = await edgeForFile();
const DAY_MS = 86_400_000;
const create = (team, name) => team.api("POST", "/api/workers", { name });
const serve = ({ token }) => openTunnel(edge, mirror, { env: { TUNNEL_TOKEN: token } });

test("a subdomain can be read back as one name and one slug, and is never a tunnel's", async () => {
  const word = fc.string({ unit: fc.constantFrom("a", "b", "-"), minLength: 1, maxLength: 5 });
  const property = fc.property(word, word, (name, slug) => {
    fc.pre(!workerNameProblem(name, slug) && TeamSlug.safeParse(slug).success);
    const subdomain = workerSubdomain(name, slug);
    expect(subdomain.split(/-{2,}/)).toEqual([name, slug]);
    expect(subdomain.includes("---")).toBe(false);
    expect(Boolean(nameProblem(subdomain))).toBe(true);
  });
  await fc.assert(property, { seed: 7, numRuns: 300 });
});

test("the edge checks the context and the length too, and a service token can only attach", async () => {
  const team = await newTeam(edge);
  const refused = [
    await team.owner.api("POST", "/api/workers", { name: "api" }),
    await create(team, "a".repeat(60)),
    await create(team, "a-"),
  ];
  expect(refused.map(({ status }) => status)).toEqual([400, 400, 400]);
  const worker = (await create(team, "api")).json;
  expect((await bearerOf(edge, worker.token).api("GET", `/api/workers/${worker.id}`)).status).toBe(
    403,
  );
  expect((await create(team, "api")).status).toBe(409);
  const sideDoors = [
    await team.api("DELETE", `/api/tunnels/${worker.id}`),
    await team.api("DELETE", `/api/subdomains/${worker.subdomain}`),
  ];
  expect(sideDoors.map(({ status }) => status)).toEqual([409, 404]);
});

test.each([
  ["free", 0],
  ["starter", 0],
  ["pro", 1],
  ["team", 4],
])("the %s plan gives a team of two %i of 6 workers asked for at once", async (plan, count) => {
  const team = await newTeam(edge, plan === "team" ? {} : { plan });
  await team.api("POST", `/api/teams/${team.slug}/members`, { user: "admin" });
  if (plan === "team") await edge.api("PATCH", `/api/teams/${team.slug}`, { plan });
  const answers = await Promise.all(
    ["a", "b", "c", "d", "e", "f"].map((name) => create(team, name)),
  );
  expect(answers.filter(({ status }) => status === 201)).toHaveLength(count);
});

test(
  "a worker counts against no tunnel quota, has its plan's rate, and is warned past its budget",
  { tags: ["long"] },
  async () => {
    await edge.api("PATCH", "/api/settings", {
      plans: { tight: { onlineTunnels: 1, workerRequestsPerMinute: 3, workerRequestsPerMonth: 1 } },
    });
    const team = await newTeam(edge, { plan: "tight" });
    await using worker = await serve((await create(team, "api")).json);
    await using _tunnel = await openTunnel(edge, mirror, { env: team.env });
    await visit(worker.url);
    await visit(worker.url);
    await expect
      .poll(async () => (await team.api("GET", "/api/workers/api")).json)
      .toMatchObject({
        usage: { requestsThisMonth: 2, budget: 1 },
        warnings: [expect.stringContaining("Nothing is blocked")],
      });
    expect((await visit(worker.url)).status).toBe(200);
    expect((await visit(worker.url)).status).toBe(429);
    await edge.api("PATCH", `/api/users/${team.owner.id}`, { plan: "unlimited" });
    expect((await visit(worker.url)).status).toBe(200);
  },
);

test("a worker outlasts its creator's membership, and 30 days of disuse", async () => {
  const [team, creator] = [await newTeam(edge), await addUser(edge, "passing-through")];
  await team.api("POST", `/api/teams/${team.slug}/members`, { user: creator.name });
  await using worker = await serve(
    (await creator.api("POST", "/api/workers", { name: "api" }, team.context)).json,
  );
  await create(team, "idle");
  await edge.api("DELETE", `/api/users/${creator.id}`);
  await edge.local.fireCron(new Date(Date.now() + 90 * DAY_MS));
  expect((await visit(worker.url)).status).toBe(200);
  expect((await team.api("GET", "/api/workers")).json.items.length).toBe(2);
});

test("quarantine holds the name for 30 days, frees the quota, and can be undone if there is room", async () => {
  const team = await newTeam(edge, { plan: "pro" });
  const created = (await create(team, "api")).json;
  await using first = await serve(created);
  expect((await team.api("DELETE", "/api/workers/api?undo=true")).status).toBe(409);
  await team.api("DELETE", "/api/workers/api");
  expect(await first.cli.exited).toBe(1);
  expect((await create(team, "api")).status).toBe(409);
  expect((await create(team, "other")).status).toBe(201);
  expect((await team.api("POST", "/api/workers/api/restore")).json.error.code).toBe(
    "quota_exceeded",
  );

  await team.api("DELETE", "/api/workers/other");
  await edge.local.fireCron(new Date(Date.now() + 29 * DAY_MS));
  expect((await team.api("POST", "/api/workers/api/restore")).json.status).toBe("active");
  await using second = await serve(created);
  await edge.local.fireCron(new Date(Date.now() + 31 * DAY_MS));
  expect((await visit(second.url)).status).toBe(200);
  expect((await team.api("GET", "/api/workers/other")).status).toBe(404);
});

test("what an admin of the edge suspends, the team cannot restore", async () => {
  const team = await newTeam(edge);
  const { id } = (await create(team, "api")).json;
  await edge.api("POST", `/api/workers/${id}/suspend`);
  await team.api("POST", "/api/workers/api/suspend");
  await team.api("DELETE", "/api/workers/api");
  expect((await team.api("POST", "/api/workers/api/restore")).json.status).toBe("suspended");
  expect((await team.api("POST", "/api/workers/api/restore")).status).toBe(403);
  expect((await edge.api("POST", `/api/workers/${id}/restore`)).json.status).toBe("active");
});

test("last seen follows the heartbeats of a worker that hibernates", async () => {
  const team = await newTeam(edge);
  const { id, token } = (await create(team, "api")).json;
  using agent = await RawAgent.connect(edge, id, {}, token);
  await agent.next("ready");
  await edge.evict(id, "hibernate");
  const beatAt = Date.now();
  agent.connection.socket.send(HEARTBEAT.request);
  await agent.connection.next();
  expect(
    Date.parse((await team.api("GET", "/api/workers/api")).json.lastSeenAt),
  ).toBeGreaterThanOrEqual(beatAt - 1);
});
