import { expect, test } from "vitest";
import { runCli } from "../harness/cli.ts";
import { ADMIN_TOKEN } from "../harness/edge.ts";
import { edgeForFile } from "../harness/file-edge.ts";
import { bearerOf } from "../harness/users.ts";
import { newMachine, newTeam } from "./machine.ts";

const edge = await edgeForFile();
const PERSONAL = { env: { TUNNEL_CONTEXT: "personal" } };

test("an admin suspends by a short name, unless several teams have it", async () => {
  const [team, other] = [await newTeam(edge), await newTeam(edge)];
  const admin = (line: string) =>
    runCli(["worker", ...line.split(" ")], { env: bearerOf(edge, ADMIN_TOKEN).env });
  await team.api("POST", "/api/workers", { name: "job" });
  expect((await admin("suspend job")).stdout).toContain(`job--${team.slug} is suspended`);
  expect((await other.owner.api("GET", "/api/workers/job")).status).toBe(404);

  await other.api("POST", "/api/workers", { name: "job" });
  expect((await admin("suspend job")).stderr).toContain(`job--${team.slug}, job--${other.slug}`);
  expect((await other.owner.api("GET", "/api/workers/job")).json.status).toBe("active");
  expect((await admin(`restore job --context ${team.context}`)).stdout).toContain("is active");
  expect((await team.api("GET", "/api/tunnels/job")).text).toContain(`give job--${team.slug}`);
});

test(
  "rm says how to delete the record, and create then advises restoring it",
  { tags: ["long"] },
  async () => {
    const team = await newTeam(edge);
    await using machine = newMachine(team.env);
    const { id, subdomain } = await machine.json(`create api--${team.slug}`);
    expect(await machine.json(`status ${id}`, PERSONAL)).toMatchObject({ name: "api", id });

    const { stderr } = await machine.run(`rm ${subdomain}`);
    const [, advised = ""] = /record on the edge remains.*tunnel worker (.*)/.exec(stderr) ?? [];
    expect((await machine.json(advised, PERSONAL)).quarantined).toBe(true);

    const refused = await machine.run("create api");
    expect(refused.stderr).toContain("tunnel worker restore api");
    expect(refused.stderr).not.toContain("install");
  },
);

test(
  "a subdomain never stands for another team's worker of the same name",
  { tags: ["long"] },
  async () => {
    const team = await newTeam(edge);
    await using machine = newMachine(team.env);
    await machine.json("create api");
    expect((await machine.json("rm api--elsewhere")).configRemoved).toBe(false);
    expect((await machine.run("start api--elsewhere")).stderr).toContain("has no worker");
    expect(machine.has(".tunnel/workers/api.json")).toBe(true);
  },
);

test("install, logs and uninstall take a subdomain or an id", { tags: ["long"] }, async () => {
  const team = await newTeam(edge);
  await using machine = newMachine(team.owner.env);
  const { id, subdomain } = (await team.api("POST", "/api/workers", { name: "api" })).json;
  expect((await machine.json(`install ${subdomain} --no-linger`)).context).toBe(team.context);
  expect((await machine.run(`logs ${id}`)).stdout).toContain("Starting the worker api");
  expect((await machine.json(`uninstall ${id}`)).serviceRemoved).toBe(true);
});
