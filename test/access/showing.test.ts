import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { printTunnel, printTunnels } from "../../cli/commands/print-tunnels.ts";
import { Output } from "../../cli/ui/output.ts";
import { freePort } from "../harness/app.ts";
import { runCli } from "../harness/cli.ts";
import { ADMIN_TOKEN } from "../harness/edge.ts";
import { edgeForFile } from "../harness/file-edge.ts";
import { RawAgent } from "../harness/raw-agent.ts";
import { scratchDirectory } from "../harness/scratch.ts";
import { hasTerminal, Terminal } from "../harness/terminal.ts";
import { bearerOf } from "../harness/users.ts";
import { visit } from "../harness/visitor.ts";

const edge = await edgeForFile();
const { env, api } = bearerOf(edge, ADMIN_TOKEN);
const create = async (name, fields = {}) =>
  (await api("POST", "/api/tunnels", { name, ...fields })).json;
const stdoutOf = async (...args) => (await runCli(args, { env })).stdout;

/** Returns a tunnel whose agent brought a password, and has left. */
async function guardedByLastAgent(name, fields = {}) {
  const { id } = await create(name, fields);
  const shown = async () => (await api("GET", `/api/tunnels/${id}`)).json;
  {
    using agent = await RawAgent.connect(edge, id, { rules: { password: "hidden-word" } });
    await agent.next("ready");
  }
  await api("POST", `/api/tunnels/${id}/close`);
  await expect.poll(shown).toMatchObject({ state: "offline", access: "protected" });
  return shown();
}

function printed(print: (output: Output) => void) {
  let text = "";
  const output = new Output({ sink: (more) => (text += more) });
  print(output);
  output.flush();
  return text;
}

test("list and show tell who gets in, why, and which webhooks wait", async () => {
  const hooks = await create("hooks", { rules: { inbox: ["/"], denyCidrs: ["192.0.2.7"] } });
  await visit(hooks.url, { method: "POST", body: "one" });
  await create("db", { protocol: "tcp" });
  await create("part", { rules: { requireLogin: true, publicPaths: ["/health"] } });
  await guardedByLastAgent("shop", { rules: { requestsPerMinute: 600 } });
  await expect.poll(() => stdoutOf("list")).toMatch(/^hooks .* open to anyone +1 waiting /m);
  const list = await stdoutOf("list");
  expect(list).toMatch(/^db .* offline +private /m);
  expect(list).toMatch(/^part .* partly open: login \(saved\) /m);
  expect(list).toMatch(/^shop .* password \(last agent\) /m);
  expect(await stdoutOf("show", "shop")).toContain(
    [
      "Access: protected",
      "  Password: set (from the last agent)",
      "  Rate limit: 600 (saved on the tunnel)",
      "No agent is connected.",
    ].join("\n"),
  );
});

test("unknown rules are neither open nor protected, and an older edge shows the saved ones", async () => {
  const tunnel = await create("unsure", { protocol: "tcp", rules: { requestsPerMinute: 5 } });
  const unknown = { ...tunnel, access: undefined, backlog: undefined };
  const shown = printed((output) => printTunnel(output, unknown));
  expect(shown).toContain("Access: unknown");
  expect(shown).not.toMatch(/anyone|protected|grant/);
  expect(printed((output) => printTunnels(output, [unknown], false))).toMatch(/unknown +unknown/);

  const older = { ...unknown, rulesInForce: undefined };
  expect(printed((output) => printTunnel(output, older))).toMatch(/^Rate limit +5$/m);
  expect(printed((output) => printTunnels(output, [older], false))).toMatch(
    /^NAME +ID +STATE +URL/,
  );
});

test("sites and redirects show their rules too", async () => {
  await api("POST", "/api/sites", { subdomain: "manual", rules: { password: "hidden-word" } });
  await api("POST", "/api/redirects", { from: "help", to: "manual" });
  expect(await stdoutOf("site", "list")).toMatch(/^manual +password \(saved\) /m);
  expect(await stdoutOf("redirect", "list")).toMatch(/ open to anyone$/m);
});

test.runIf(hasTerminal)(
  "the screen and the status port show a lost protection, new rules and refusals (needs tmux)",
  async () => {
    const { id, url } = await guardedByLastAgent("screen");
    using folder = scratchDirectory();
    writeFileSync(join(folder.path, "tunnels.yaml"), "tunnels: [{ port: 9, subdomain: screen }]");
    const port = await freePort();
    const status = async (path) => (await visit(`http://127.0.0.1:${port}${path}`)).json;
    using terminal = new Terminal(["start", "--status-port", String(port)], {
      env,
      cwd: folder.path,
    });
    await terminal.shows(/● online +open to anyone[^]*fewer protections/);
    // The app is down, so this request brings a hint of its own.
    await visit(url);
    expect(await terminal.shows(/GET +\/ +502/)).toContain("fewer protections");
    expect((await status("/status")).tunnels).toMatchObject([
      { access: "open", warnings: [expect.stringContaining("no --password")] },
    ]);

    await api("PATCH", `/api/tunnels/${id}`, { rules: { password: "hidden-word" } });
    await visit(`${url}/${"long/".repeat(30)}`);
    const screen = await terminal.shows(
      /rules have changed. Access: protected\n.*… +401\n +Refused: The password is missing\. +from 127/,
    );
    expect(screen).toMatch(/● online +password \(saved\) +1 request, 1 refused/);
    expect(screen).toContain("Password: set (saved on the tunnel)");
    expect(screen).not.toContain("fewer protections");
    expect(await status("/refusals")).toMatchObject([{ status: 401, count: 1 }]);
    expect(await status("/requests")).toMatchObject([{ status: 502 }]);
  },
);
