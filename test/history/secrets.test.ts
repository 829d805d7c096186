import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { Stripe } from "stripe";
import { expect, test } from "vitest";
import { serveCommand, tunnelsFile } from "../../protocol/formats/serve-snippets.ts";
import { carriedRules } from "../../protocol/options/carried-rules.ts";
import { CLI_PATH, Cli } from "../harness/cli.ts";
import { ADMIN_TOKEN } from "../harness/edge.ts";
import { edgeForFile } from "../harness/file-edge.ts";
import { receiver, runAsAdmin } from "../harness/history.ts";
import { scratchDirectory } from "../harness/scratch.ts";
import { openTunnel } from "../harness/tunnel.ts";
import { bearerOf } from "../harness/users.ts";
import { visit } from "../harness/visitor.ts";

const edge = await edgeForFile();
const run = (line, env = {}) => runAsAdmin(edge, line.split(" "), { env });
const urlOf = (name) => `http://${name}.localhost:${edge.port}`;
const TWO_PATHS = "--verify stripe:/a --verify stripe:/b";

/** Signs as Stripe does, which during a rotation is with each of its secrets. */
function send(url, ...secrets: string[]) {
  const timestamp = Math.floor(Date.now() / 1000) - 60;
  const signatures = secrets.map(
    (secret) =>
      Stripe.webhooks.generateTestHeaderString({ payload: "{}", secret, timestamp }).split(",")[1],
  );
  const headers = { "stripe-signature": [`t=${timestamp}`, ...signatures].join() };
  return visit(url, { method: "POST", body: "{}", headers });
}

/** Lists which of the secrets each path accepts. */
async function accepted(url, secrets: string[]) {
  const pairs: string[] = [];
  for (const path of ["/a", "/b"]) {
    for (const secret of secrets)
      if ((await send(url + path, secret)).status !== 401) pairs.push(`${path} ${secret}`);
  }
  return pairs;
}

/** Lists the secrets under which Stripe's library takes a request as signed in the last 30 s. */
const freshUnder = ({ body, headers }, secrets: string[]) =>
  secrets.filter((secret) => {
    try {
      return Stripe.webhooks.constructEvent(body, headers["stripe-signature"], secret, 30);
    } catch {
      return false;
    }
  });

test(
  "each path takes its own secrets, also when the dashboard's snippets serve it again",
  { tags: ["long"] },
  async () => {
    const ALL = ["A", "old", "new"];
    const OWN = ["/a A", "/b old", "/b new"];
    const secrets = "stripe:/a=A --webhook-secret stripe:/b=old --webhook-secret-env stripe:/b=NEW";
    await using first = await openTunnel(edge, receiver().app, {
      args: `${TWO_PATHS} --webhook-secret ${secrets}`.split(" "),
      env: { NEW: "new" },
    });
    const { name, url } = first;
    expect(await accepted(url, ALL)).toEqual(OWN);
    expect((await run(`show ${name}`)).stdout).toContain("stripe:/a, stripe:/b (2 secrets)");
    const { settings } = carriedRules((await edge.api("GET", `/api/tunnels/${name}`)).json);
    await first.cli.stop();

    using home = scratchDirectory();
    const entry = {
      server: edge.server,
      context: undefined,
      name,
      protocol: "http",
      port: first.port,
    };
    writeFileSync(join(home.path, "tunnels.yaml"), tunnelsFile(entry, settings, []));
    const program = [process.execPath, CLI_PATH];
    const words = ["exec", ...program, "http", `${first.port}`, "--subdomain", name, "--json"];
    const variables = ALL.map((value, index) => [
      `TUNNEL_WEBHOOK_SECRET_STRIPE_${index + 1}`,
      value,
    ]);
    const env = { ...bearerOf(edge, ADMIN_TOKEN).env, ...Object.fromEntries(variables) };
    for (const command of [
      ["/bin/sh", "-c", serveCommand(words, settings)],
      [...program, "start", "--json"],
    ]) {
      await using cli = new Cli([], { command, cwd: home.path, env });
      expect((await cli.next("online")).verifies).toEqual(["stripe:/a", "stripe:/b"]);
      expect(await accepted(url, ALL)).toEqual(OWN);
      expect(cli.stdout + cli.stderr).not.toContain("TUNNEL_WEBHOOK_SECRET");
    }
  },
);

test("edit replaces the saved secrets of all paths together", async () => {
  const url = urlOf("saved");
  await run(`create saved ${TWO_PATHS}`, { TUNNEL_WEBHOOK_SECRET: "stripe:/a=A\nstripe:/b=B" });
  const partial = await run("edit saved --webhook-secret stripe:/a=C", {
    TUNNEL_WEBHOOK_SECRET: "D",
  });
  expect(partial.stderr).toContain("stripe:/a and stripe:/b, and their secrets are replaced");
  expect(await accepted(url, ["A", "B", "C"])).toEqual(["/a A", "/b B"]);

  const both = await run("edit saved --webhook-secret stripe:/a=C --webhook-secret stripe:/b=B");
  expect(both.stderr).toBe("");
  expect(await accepted(url, ["A", "B", "C"])).toEqual(["/a C", "/b B"]);

  const shared = await run("edit saved --webhook-secret A");
  expect(shared.stderr).toContain("stripe:/a and stripe:/b now have one secret");
});

test("a worker saves a secret for each path", async () => {
  await edge.api("POST", "/api/teams", { slug: "crew" });
  const secrets = "--webhook-secret stripe:/a=A --webhook-secret stripe:/b=B";
  await run(`worker create job --port 9 --context team:crew ${TWO_PATHS} ${secrets}`);
  expect(await accepted(urlOf("job--crew"), ["A", "B"])).toEqual(["/a A", "/b B"]);
});

test("a late webhook is signed again with each secret that it came under and that is kept", async () => {
  const secrets = ["gone", "old", "new"];
  const given = (names) => names.map((name) => `--webhook-secret ${name}`).join(" ");
  await run(`create rotating --inbox /a --verify stripe:/a ${given(secrets)}`);
  for (const signers of [["old"], ["old", "new"], ["gone", "new"], ["gone"]])
    expect((await send(`${urlOf("rotating")}/a`, ...signers)).status).toBe(202);
  await expect.poll(async () => (await run("show rotating")).stdout).toContain("4 waiting");
  const { stderr } = await run(`edit rotating ${given(["new", "old"])}`);
  expect(stderr).toContain("keep the old secret beside the new until the inbox is empty");

  const { app, until } = receiver();
  await using _tunnel = await openTunnel(edge, app, { args: ["--subdomain", "rotating"] });
  const received = await until(4);
  expect(received.map((each) => freshUnder(each, secrets))).toEqual([
    ["old"],
    ["old", "new"],
    ["new"],
    [],
  ]);
});
