import { execFileSync } from "node:child_process";
import {
  cpSync,
  existsSync,
  mkdirSync,
  readdirSync,
  readFileSync,
  symlinkSync,
  writeFileSync,
} from "node:fs";
import { join } from "node:path";
import { describe, expect, test } from "vitest";
import { runCli } from "../harness/cli.ts";
import { configIn } from "../harness/local-home.ts";
import { ROOT, scratchDirectory } from "../harness/scratch.ts";
import { hasTerminal } from "../harness/terminal.ts";
import { DOMAIN, mockAccount, PROFILE, ROUTE, SERVER, withEdge } from "./account.ts";
import { API_TOKEN } from "./cloudflare-mock.ts";

const FULL_EDGE = {
  routes: [ROUTE],
  domain: "example.com",
  excluded: "",
  token: expect.stringMatching(/^tnl_/),
  database: expect.any(String),
};

test("a first deploy sets everything up, says what is left, and shows no token", async () => {
  using account = await mockAccount();
  const { code, stdout, stderr } = await account.deploy(["--domain", "Example.com.", "--debug"]);
  expect(code, stderr).toBe(0);
  expect(account.edge()).toEqual(FULL_EDGE);
  expect(account.cloud.crons).toEqual([{ cron: "*/15 * * * *" }]);
  expect(account.cloud.versions[0]?.metadata.observability).toEqual({
    enabled: true,
    redact_query_string: true,
    logs: { enabled: true, invocation_logs: false },
    traces: { enabled: false },
  });
  expect(configIn(account.home)).toMatchObject({
    profile: PROFILE,
    profiles: { [PROFILE]: { server: SERVER, token: account.edge().token } },
  });
  expect(stderr).toMatch(/may not read the DNS records[^]*--exclude[^]*Uploaded/);
  expect(stdout).toMatch(
    /AAAA +\*\.example\.com +100:: +Proxied[^]*Bot Fight Mode[^]*Block AI bots/,
  );
  const written = stdout + stderr + readFileSync(account.wranglerLog, "utf8");
  expect(written).not.toContain("tnl_");
  expect(written).not.toContain(API_TOKEN);
  expect(readdirSync(join(account.home, "deploy"))).toEqual([]);
});

test.each([
  "https://example.com",
  "*.example.com",
  "example.com/x",
  "localhost",
  "a.workers.dev",
  "",
])("refuses the domain %j", async (domain) => {
  using account = await mockAccount();
  expect((await account.deploy(["--domain", domain])).stderr).toContain("is invalid");
  expect(account.cloud.calls).toEqual([]);
});

describe("more deploys", { tags: ["long"] }, () => {
  test("a domain can follow workers.dev, and upgrades lose nothing", async () => {
    using account = await mockAccount();
    const chosen = { env: { CLOUDFLARE_ACCOUNT_ID: undefined } };
    expect((await account.deploy([], chosen)).stdout).toContain("/t/<name>/");
    const { token, database } = account.edge();
    expect(account.profile()).toEqual({ server: "https://tunnel.acme.workers.dev", token });

    const upgrade = await account.deployJson([...DOMAIN, "--exclude", "blog"]);
    expect(upgrade).toMatchObject({ server: SERVER, profile: PROFILE, adminToken: "kept" });
    expect(account.edge()).toEqual({ ...FULL_EDGE, excluded: "blog", token, database });
    expect(account.profile()).toEqual({ server: SERVER, token });

    account.cloud.routes.push({ pattern: "app.example.org/*", script: "tunnel" });
    account.cloud.deployedFrom = "dash";
    const before = account.edge();
    using elsewhere = scratchDirectory();
    const { stdout } = await account.deploy([], { home: elsewhere.path });
    expect(stdout).toMatch(/tunnel\.example\.com[^]*this machine does not have it/);
    expect(account.edge()).toEqual(before);
    // The move to the domain uploads twice.
    expect(account.cloud.versions).toHaveLength(4);
  });

  test("a browser login deploys too, and its token stays out of Wrangler's log", async () => {
    using config = scratchDirectory();
    const folder = join(config.path, ".wrangler/config");
    mkdirSync(folder, { recursive: true });
    const login = `oauth_token = "${API_TOKEN}"\nexpiration_time = "2999-01-01T00:00:00Z"\n`;
    writeFileSync(join(folder, "default.toml"), login);
    using account = await mockAccount();
    const env = { CLOUDFLARE_API_TOKEN: undefined, XDG_CONFIG_HOME: config.path };
    const { code, stderr } = await account.deploy([...DOMAIN, "--debug"], { env });
    expect(code, stderr).toBe(0);
    expect(account.edge()).toEqual(FULL_EDGE);
    expect(stderr + readFileSync(account.wranglerLog, "utf8")).not.toContain(API_TOKEN);
  });

  test("plain wrangler deploy builds a fresh checkout, and keeps the edge's state", async () => {
    using checkout = scratchDirectory();
    const listing = ["ls-files", "--cached", "--others", "--exclude-standard", "-z"];
    const files = execFileSync("git", listing, { cwd: ROOT, encoding: "utf8" }).split("\0");
    for (const file of files.filter((each) => each && each !== "node_modules"))
      cpSync(join(ROOT, file), join(checkout.path, file));
    symlinkSync(join(ROOT, "node_modules"), join(checkout.path, "node_modules"));
    using account = await mockAccount(withEdge());
    const before = account.edge();

    const command = [process.execPath, join(ROOT, "node_modules/wrangler/bin/wrangler.js")];
    const options = account.optionsWith({ command, cwd: checkout.path });
    const { code, stderr } = await runCli(["deploy"], options);
    expect(code, stderr).toBe(0);
    expect(account.cloud.versions).toHaveLength(2);
    expect(account.cloud.assetPaths).toEqual(expect.arrayContaining(["/index.html", "/cli.tgz"]));
    expect(account.edge()).toEqual(before);
  });

  test("an edge with no token gets one, and a second account gets a profile of its own", async () => {
    using account = await mockAccount(withEdge());
    account.cloud.versions[0]?.bindings.pop();
    await account.deploy();
    expect(account.edge()).toEqual({ ...FULL_EDGE, database: "database-id" });

    using second = await mockAccount();
    await second.deploy([], { home: account.home, env: { CLOUDFLARE_ACCOUNT_ID: "fedcba98765" } });
    expect(Object.keys(configIn(account.home).profiles)).toEqual([PROFILE, "cloudflare-fedcba98"]);
    expect(account.profile()?.token).toBe(account.edge().token);
  });

  test("with five crons in use the profile is saved, and a later run adds the cron", async () => {
    using account = await mockAccount({ otherCrons: 5 });
    const { code, stdout, stderr } = await account.deploy(DOMAIN);
    expect(code).toBe(0);
    expect(stderr).toContain("limit of 5 cron triggers");
    expect(stdout).toContain("The edge has no cron trigger");
    expect(account.profile()).toEqual({ server: SERVER, token: account.edge().token });

    account.cloud.otherCrons = 4;
    expect(await account.deployJson()).toMatchObject({ hasCron: true });
    expect(account.cloud.crons).toHaveLength(1);
  });

  test("with no terminal, a new account's workers.dev subdomain comes from a flag", async () => {
    using account = await mockAccount({ subdomain: null });
    // Wrangler names the subdomain itself when it thinks that an AI agent runs it.
    expect(await account.deployJson([], { env: { CLAUDECODE: "1" } })).toMatchObject({
      code: "no_subdomain",
      advice: expect.stringContaining("--workers-dev"),
    });
    expect(account.changes()).toEqual([]);
    expect(await account.deployJson(["--workers-dev", "taken"])).toMatchObject({
      code: "subdomain_taken",
    });
    expect(await account.deployJson(["--workers-dev", "mine"])).toMatchObject({
      server: "https://tunnel.mine.workers.dev",
    });
  });

  test("a terminal asks for the subdomain, and offers the record", async ({ skip }) => {
    skip(!hasTerminal);
    using account = await mockAccount({ subdomain: null, records: [] });
    using terminal = account.inTerminal(DOMAIN);
    await terminal.shows(/need the DNS record \*\.example\.com\. Add it\?/);
    terminal.press("Enter");
    await terminal.shows(/<name>\.workers\.dev/);
    expect(account.changes()).toEqual([]);
    terminal.press("taken", "Enter");
    await terminal.shows(/is taken[^]*<name>\.workers\.dev/);
    terminal.press("mine", "Enter");
    await expect.poll(() => account.cloud.versions).toHaveLength(1);
    await terminal.shows(/is in place[^]*exit 0/);
    expect(account.cloud.subdomain).toBe("mine");
    expect(account.cloud.records).toEqual([
      { type: "AAAA", name: "*.example.com", content: "100::", proxied: true },
    ]);
  });
});

test(
  "the real Wrangler accepts a dry run, which saves nothing and logs no token",
  { tags: ["long"] },
  async () => {
    using home = scratchDirectory();
    const log = join(home.path, "wrangler.log");
    const { code, stdout, stderr } = await runCli(["deploy", "--dry-run", "--json", ...DOMAIN], {
      home: home.path,
      env: { WRANGLER_LOG_PATH: log },
    });
    expect(code, stderr).toBe(0);
    expect(JSON.parse(stdout)).toMatchObject({
      dryRun: true,
      server: SERVER,
      dns: { name: "*.example.com" },
    });
    for (const part of ["env.TUNNEL", "env.DB", "env.DOMAIN", "env.ADMIN_TOKEN ", ".sql"]) {
      expect(stderr).toContain(part);
    }
    expect(stderr + readFileSync(log, "utf8")).not.toContain("tnl_");
    expect(existsSync(join(home.path, "config.yaml"))).toBe(false);
  },
);
