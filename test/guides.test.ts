// These tests follow each guide as a reader does, with the commands that the guide itself shows.
import { globSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { buffer } from "node:stream/consumers";
import { Stripe } from "stripe";
import { describe, expect, test } from "vitest";
import { appServer, freePort, listen, mirror } from "./harness/app.ts";
import { hasBrowser, pagesForFile } from "./harness/browser.ts";
import { Cli } from "./harness/cli.ts";
import { signedIn } from "./harness/cookie-jar.ts";
import { ADMIN_TOKEN } from "./harness/edge.ts";
import { edgeForFile } from "./harness/file-edge.ts";
import { Guide } from "./harness/guide.ts";
import { ROOT, scratchDirectory } from "./harness/scratch.ts";
import { addUser } from "./harness/users.ts";
import { visit } from "./harness/visitor.ts";
import { eventually } from "./harness/wait.ts";
import { exchange, tcpApp } from "./peers/harness.ts";

const LONG = { tags: ["long"] };
const PAGES = {
  stripe: "docs/guide-stripe.md",
  share: "docs/guide-share.md",
  tcp: "docs/guide-ssh-postgres.md",
  ngrok: "docs/from-ngrok.md",
};

const edge = await edgeForFile();
const newPage = pagesForFile();
const env = { TUNNEL_SERVER: edge.server, TUNNEL_TOKEN: ADMIN_TOKEN };
const urlOf = (name) => `http://${name}.localhost:${edge.port}`;

/** A machine that has run the guide's `tunnel login`. With no terminal, that reads a token. */
async function signedInMachine(guide, token) {
  const folder = scratchDirectory();
  const machine = { ...folder, home: join(folder.path, "home"), cwd: folder.path };
  await guide.run("login", { ...machine, input: token });
  return machine;
}

test("every guide has a test here", LONG, () => {
  expect(Object.values(PAGES)).toEqual(
    expect.arrayContaining(globSync("docs/guide-*.md", { cwd: ROOT })),
  );
});

test("a command counts as not run, wherever a guide shows it", LONG, () => {
  const markdown = [
    "Run `tunnel whoami`.",
    "```sh\nnpx tunnel list\nA=1 tunnel doctor\n```",
    "1. Add:\n   ```\n   ProxyCommand tunnel connect box\n   ```",
  ].join("\n\n");
  expect(new Guide(markdown).notRun).toEqual([
    "tunnel whoami",
    "tunnel list",
    "tunnel doctor",
    "tunnel connect box",
  ]);
});

test("the Stripe guide delivers, replays and keeps signed webhooks", LONG, async () => {
  const secret = "whsec_for_the_guide";
  const verified: string[] = [];
  let requests = 0;
  const takeWebhook = async (request, response) => {
    requests++;
    const signature = request.headers["stripe-signature"];
    try {
      verified.push(Stripe.webhooks.constructEvent(await buffer(request), signature, secret).id);
    } catch {
      response.statusCode = 400;
    }
    response.end();
  };
  await using app = await listen(appServer((...args) => void takeWebhook(...args)));
  const send = (id, signingSecret = secret) => {
    const payload = JSON.stringify({ id, object: "event", type: "payment_intent.succeeded" });
    const signature = Stripe.webhooks.generateTestHeaderString({ payload, secret: signingSecret });
    const headers = { "content-type": "application/json", "stripe-signature": signature };
    return visit(`${urlOf("shop")}/webhooks`, { method: "POST", headers, body: payload });
  };
  using home = scratchDirectory();
  const machine = { home: home.path, env };
  const guide = Guide.read(PAGES.stripe, {
    3000: app.port,
    "https://shop.example.com": urlOf("shop"),
    "whsec_…": secret,
  });

  await guide.run("create", machine);
  await using agent = await guide.start("http", machine);
  expect((await send("evt_first")).status).toBe(200);
  await agent.printed(/#1 +POST +\/webhooks +200/);

  await guide.run("replay", machine);
  expect(verified).toEqual(["evt_first", "evt_first"]);

  expect((await send("evt_forged", "whsec_wrong")).status).toBe(401);
  await agent.printed(/Refused by the edge/);
  expect(requests).toBe(2);

  await agent.stop("SIGINT");
  expect((await send("evt_offline")).status).toBe(202);
  await using _restarted = await guide.start("http", machine);
  await eventually(() => expect(verified).toEqual(["evt_first", "evt_first", "evt_offline"]));
  expect(guide.notRun).toEqual([]);
});

describe.runIf(hasBrowser())("in a browser", () => {
  test("the sharing guide lets the guest in, and refuses others", LONG, async () => {
    await using app = await listen(
      appServer(({ headers }, response) => {
        response.setHeader("content-type", "text/html");
        response.end(`The app greets ${String(headers["x-tunnel-user"] ?? "nobody")}`);
      }),
    );
    const url = urlOf("preview");
    const linkIn = (output) => /http\S+#\S+/.exec(output)?.[0] ?? "";
    const guide = Guide.read(PAGES.share, { 3000: app.port, "https://preview.example.com": url });

    await using agent = await guide.start("http", { env });
    await using stranger = await newPage();
    await stranger.goto(url);
    await stranger.getByRole("button", { name: "Sign in", exact: true }).waitFor();
    expect((await visit(url)).status).toBe(401);

    await guide.run("edit", { env });
    await using guest = await newPage();
    await guest.goto(linkIn(await guide.run("invite", { env })));
    await guest.getByLabel("Choose a user name").fill("guest");
    await guest.getByRole("button", { name: "Create my account" }).click();
    await guest.getByRole("button", { name: "Add a passkey" }).waitFor();
    await guest.goto(url);
    await guest.getByText("The app greets guest").waitFor();

    const other = await addUser(edge, "other", { email: "other@example.com" });
    const otherBrowser = await signedIn(edge.server, other.token);
    expect((await otherBrowser.navigate(url)).status).toBe(403);
    const ownerBrowser = await signedIn(edge.server, ADMIN_TOKEN);
    expect((await ownerBrowser.navigate(url)).status).toBe(403);

    await stranger.goto(linkIn(await guide.run("share", { env })));
    await stranger.getByText("The app greets nobody").waitFor();

    await agent.stop("SIGINT");
    await using withoutFlag = new Cli(["http", `${app.port}`, "--subdomain", "preview"], { env });
    await withoutFlag.printed(/Access: protected/);
    expect((await visit(url)).status).toBe(401);
    expect(guide.notRun).toEqual([]);
  });
});

test("the SSH and Postgres guide carries bytes for allowed users only", LONG, async () => {
  const serviceNamed = (name) =>
    tcpApp((socket) => {
      socket.write(`${name} got `);
      socket.pipe(socket);
    });
  await using postgres = await serviceNamed("postgres");
  await using sshd = await serviceNamed("sshd");
  const localPort = await freePort();
  const guide = Guide.read(PAGES.tcp, {
    22: sshd.port,
    5432: postgres.port,
    15_432: localPort,
    "https://tunnel.example.com": edge.server,
  });
  const owner = await addUser(edge, "owner");
  using server = await signedInMachine(guide, owner.token);
  using laptop = await signedInMachine(guide, owner.token);

  await using _database = await guide.start("tcp 5432", server);
  await using listener = await guide.start("connect db", laptop);
  expect(String(await exchange(localPort, "a query"))).toBe("postgres got a query");
  await listener.stop("SIGINT");

  await using _shell = await guide.start("tcp 22", server);
  const answer = await guide.run("connect box", { ...laptop, input: "a command\n" });
  expect(answer).toBe("sshd got a command\n");

  using teammate = await signedInMachine(guide, (await addUser(edge, "teammate")).token);
  await using refused = new Cli(["connect", "db", "--stdio"], teammate);
  expect(await refused.exited).toBe(1);
  expect(refused.stderr).toContain("grant");

  await guide.run("grant", server);
  await using _granted = await guide.start("connect db", teammate);
  expect(String(await exchange(localPort, "a query"))).toBe("postgres got a query");
  expect(guide.notRun).toEqual([]);
});

test("the ngrok guide keeps a flag, a config and a script working", LONG, async () => {
  await using app = await listen(appServer(mirror));
  const statusPort = await freePort();
  const guide = Guide.read(PAGES.ngrok, {
    3000: app.port,
    4040: statusPort,
    "https://tunnel.example.com": edge.server,
  });
  const expectPassword = async (url) => {
    const headers = { authorization: `Basic ${btoa("me:long-password")}` };
    expect((await visit(url)).status).toBe(401);
    expect((await visit(`${url}/page`, { headers })).json.url).toBe("/page");
  };
  using machine = await signedInMachine(guide, (await addUser(edge, "switcher")).token);

  await using agent = await guide.start("http", machine);
  const [, url] = await agent.printed(/(http\S+) →/);
  await expectPassword(url);
  await agent.stop("SIGINT");

  const web = `{ addr: ${app.port}, subdomain: imported, basic_auth: ["me:long-password"] }`;
  writeFileSync(join(machine.cwd, "ngrok.yml"), `version: 2\ntunnels: { web: ${web} }`);
  await guide.run("import", machine);
  expect(await guide.run("start --check", machine)).toMatch(/^web .* imported/m);

  await using started = await guide.start("start --status-port", machine);
  await started.printed(/http:\/\/imported\.localhost/);
  await expectPassword(urlOf("imported"));
  const { tunnels } = (await visit(`http://127.0.0.1:${statusPort}/api/tunnels`)).json;
  expect(tunnels).toMatchObject([{ public_url: urlOf("imported") }]);
  expect(guide.notRun).toEqual([]);
});
