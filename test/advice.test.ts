import { expect, test } from "vitest";
import { Cli, runCli } from "./harness/cli.ts";
import { ADMIN_TOKEN } from "./harness/edge.ts";
import { edgeForFile } from "./harness/file-edge.ts";
import { scratchDirectory } from "./harness/scratch.ts";
import { addUser, bearerOf } from "./harness/users.ts";

const edge = await edgeForFile();
const admin = bearerOf(edge, ADMIN_TOKEN);
const [ann, bob] = [await addUser(edge, "ann"), await addUser(edge, "bob")];

test("each account on a machine gets its own made-up name, and keeps it", async () => {
  using home = scratchDirectory();
  const nameFor = async ({ env }) => {
    await using cli = new Cli(["http", "3000", "--json"], { env, home: home.path });
    return (await cli.next("online")).name;
  };
  const [anns, bobs] = [await nameFor(ann), await nameFor(bob)];
  expect(bobs).not.toBe(anns);
  expect(await nameFor(ann)).toBe(anns);
  expect(await nameFor(bob)).toBe(bobs);
});

test("following the errors leads from an unapproved hostname to a tunnel that serves it", async () => {
  const args = ["http", "3000", "--subdomain", "shop", "--route", "app.example.org=3000"];
  const followAdvice = async (by) => {
    const { stderr } = await runCli(args, { env: ann.env });
    expect(stderr).toContain('The hostname "app.example.org"');
    expect(stderr).not.toContain("aliases");
    const [, command = ""] = /run: tunnel (.*)/.exec(stderr) ?? [];
    expect(await runCli(command.split(" "), { env: by.env })).toMatchObject({ code: 0 });
  };
  await followAdvice(ann);
  await followAdvice(admin);
  await using cli = new Cli([...args, "--json"], { env: ann.env });
  expect(JSON.stringify((await cli.next("online")).routes)).toContain("app.example.org");

  const claim = (user) => user.api("POST", "/api/tunnels/claim", { aliases: ["app.example.org"] });
  expect((await claim(ann)).json.error.message).toContain('your tunnel "shop"');
  expect((await claim(bob)).text).not.toContain("shop");
});

test("settings set takes units", async () => {
  await runCli(["settings", "set", "inbox.bytes", "64MiB"], { env: admin.env });
  expect((await admin.api("GET", "/api/settings")).json.inbox.bytes).toBe(64 * 1024 * 1024);
});
