// What a container needs: variables, env files, and no home.
import { chmodSync, mkdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { Command } from "commander";
import { afterAll, afterEach, describe, expect, test, vi } from "vitest";
import { buildProgram } from "../cli/commands/program.ts";
import { variablesOf } from "../cli/options/option-variables.ts";
import { variableFlags, withTunnelOptions } from "../cli/options/tunnel-options.ts";
import { OPTIONS } from "../protocol/options/options.ts";
import { mirror } from "./harness/app.ts";
import { CLI_PATH, runCli } from "./harness/cli.ts";
import { ADMIN_TOKEN } from "./harness/edge.ts";
import { edgeForFile } from "./harness/file-edge.ts";
import { scratchDirectory } from "./harness/scratch.ts";
import { openTunnel } from "./harness/tunnel.ts";
import { visit } from "./harness/visitor.ts";

const edge = await edgeForFile();
const folder = scratchDirectory();
afterAll(() => folder[Symbol.dispose]());
afterEach(() => void vi.unstubAllEnvs());

const ADMIN = { TUNNEL_SERVER: edge.server, TUNNEL_TOKEN: ADMIN_TOKEN };
const tunnel = (line: string, env = {}) =>
  runCli(line.split(" "), { env: { ...ADMIN, ...env }, cwd: folder.path });
const rulesOf = async (name: string) => (await edge.api("GET", `/api/tunnels/${name}`)).json.rules;

function write(name: string, content: string | Buffer): string {
  writeFileSync(join(folder.path, name), content);
  return join(folder.path, name);
}

function flagsFrom(env: Record<string, string>, ...words: string[]) {
  for (const [name, value] of Object.entries(env)) vi.stubEnv(name, value);
  return variableFlags(withTunnelOptions(new Command()).parse(words, { from: "user" }));
}

describe("an option's variable", () => {
  test.each([
    ["TUNNEL_COUNT", " 3\r", { count: 3 }],
    ["TUNNEL_MAX_BODY_SIZE", "1KiB", { maxBodySize: 1024 }],
    ["TUNNEL_INBOX_ORDER", "path", { inboxOrder: "path" }],
    ["TUNNEL_POOL", "1", { pool: true }],
    ["TUNNEL_PUBLIC", "False", { public: false }],
    ["TUNNEL_HISTORY", "off", { history: false }],
    ["TUNNEL_NO_HISTORY", "true", { history: false }],
    ["TUNNEL_SUBDOMAIN", "a, b", { subdomain: ["a", "b"] }],
    ["TUNNEL_ROUTE", "/a=1,strip,/b=2", { route: ["/a=1,strip", "/b=2"] }],
    ["TUNNEL_REQUEST_HEADER", "A: 1, 2\nB: 3", { requestHeader: ["A: 1, 2", "B: 3"] }],
    ["TUNNEL_VERIFY", "stripe:/s,github:/g", { verify: ["stripe:/s", "github:/g"] }],
  ])("%s=%j is read", (name, value, flags) => {
    expect(flagsFrom({ [name]: value })).toEqual(flags);
  });

  test.each([
    ["TUNNEL_COUNT", "11"],
    ["TUNNEL_PUBLIC", "https://example.com"],
    ["TUNNEL_PROTO", "quic"],
    ["TUNNEL_ALLOW_CIDR", ""],
    ["TUNNEL_ALLOW_USER", " , "],
    ["TUNNEL_REQUIRE_LOGIN", ""],
  ])("%s=%j is refused by its name", (name, value) => {
    expect(() => flagsFrom({ [name]: value })).toThrow(name);
  });

  test("gives way to its flag, even when it is not valid", () => {
    expect(flagsFrom({ TUNNEL_COUNT: "many" }, "--count", "2")).toEqual({});
  });

  test("has no name that means something else to Tunnel, cloudflared or Kubernetes", () => {
    const others = `URL HOME TARGET CLIENT_CERT ADMIN_TOKEN ENV_FILE PORT SERVICE_HOST SERVICE_PORT
      NAME HOSTNAME LB_POOL TAG RETRIES METRICS LOGLEVEL LOGFILE ORIGIN_CERT CRED_FILE GRACE_PERIOD
      TRANSPORT_PROTOCOL COMPRESSION_LEVEL HTTP_HOST_HEADER ORIGIN_CA_POOL NO_CHUNKED_ENCODING`;
    const taken = others.split(/\s+/).map((name) => `TUNNEL_${name}`);
    const shared = buildProgram()
      .commands.flatMap(({ options }) => options)
      .filter((flag) => !OPTIONS.some(({ name }) => name === flag.attributeName()));
    taken.push(...shared.flatMap(({ envVar }) => envVar ?? []));
    expect(OPTIONS.flatMap(variablesOf).filter((name) => taken.includes(name))).toEqual([]);
  });
});

test("empty variables count as unset, and cloudflared's are left to it", async () => {
  const names = `REGION COUNT SUBDOMAIN HOST_HEADER LOCAL_TIMEOUT CA_FILE ROUTES RATE_LIMIT POOL
    LOG_LEVEL LOG_FILE STATUS_PORT PROFILE CONTEXT TARGET ENV_FILE DEBUG`;
  const env = Object.fromEntries(names.split(/\s+/).map((name) => [`TUNNEL_${name}`, ""]));
  await using opened = await openTunnel(edge, mirror, { env });
  expect((await visit(opened.url)).status).toBe(200);

  using home = scratchDirectory();
  const config = { profile: "a", profiles: { a: { server: edge.server, token: ADMIN_TOKEN } } };
  writeFileSync(join(home.path, "config.yaml"), JSON.stringify(config));
  const token = btoa(JSON.stringify({ a: "account", t: "tunnel", s: "secret" }));
  const { code, stderr } = await runCli(["create", "beside"], {
    home: home.path,
    env: { TUNNEL_TOKEN: token, TUNNEL_REGION: "us", TUNNEL_JSON: "false" },
  });
  expect(code, stderr).toBe(0);
  expect(stderr).toContain("TUNNEL_TOKEN is ignored");
});

describe("a rule's variable", () => {
  test("is enforced, and is named, because it may open the tunnel", async () => {
    const env = { TUNNEL_PASSWORD: "sesame", TUNNEL_PUBLIC_PATH: "/open" };
    await using opened = await openTunnel(edge, mirror, { env });
    expect((await visit(opened.url)).status).toBe(401);
    expect((await visit(`${opened.url}/open`)).status).toBe(200);
    expect(opened.cli.stderr).toContain("set the tunnel's rules: TUNNEL_PUBLIC_PATH.");
  });

  test("is named when it holds an empty password", async () => {
    const { code, stderr } = await tunnel("create unguarded", { TUNNEL_AUTH: "" });
    expect(code).toBe(1);
    expect(stderr).toContain("TUNNEL_AUTH is empty");
  });

  test("changes nothing that is saved", async () => {
    await tunnel("create saved --allow-cidr 192.0.2.1");
    const before = await rulesOf("saved");
    const env = { TUNNEL_ALLOW_CIDR: "0.0.0.0/0", TUNNEL_PUBLIC_PATH: "/", TUNNEL_PROTO: "tcp" };
    const { stderr } = await tunnel("edit saved", env);
    expect(await rulesOf("saved")).toEqual(before);
    expect(stderr).toContain("TUNNEL_ALLOW_CIDR is set, but was not used");
  });

  test("is reported by tunnel start, unless the file uses it", async () => {
    write("tunnels.yaml", "tunnels:\n- port: 1\n  allow_user: ${TUNNEL_ALLOW_USER}");
    const env = { TUNNEL_ALLOW_USER: "ann", TUNNEL_ALLOW_CIDR: "192.0.2.1" };
    const { stderr } = await tunnel("start --check", env);
    expect(stderr).toContain("TUNNEL_ALLOW_CIDR is set, but is not used");
    expect(stderr).not.toContain("TUNNEL_ALLOW_USER");
  });
});

describe("--env-file", () => {
  test("fills what the environment lacks, and a later file wins", async () => {
    const lines = ["WORD=open#", "TUNNEL_PASSWORD=${WORD}sesame", "TUNNEL_SUBDOMAIN=first"];
    const first = write("first.env", Buffer.from(`\uFEFF${lines.join("\r\n")}`, "utf16le"));
    const second = write("second.env", "TUNNEL_SUBDOMAIN=second\nTUNNEL_TOKEN=x");
    await using opened = await openTunnel(edge, mirror, {
      args: ["--env-file", first, `--env-file=${second}`],
      env: { TUNNEL_PASSWORD: "" },
    });
    expect(opened.name).toBe("second");
    expect((await visit(opened.url)).status).toBe(401);
    const headers = { "tunnel-password": "open#sesame" };
    expect((await visit(opened.url, { headers })).status).toBe(200);
  });

  test.each([
    ["TUNNEL_PASWORD=sesame", "Use TUNNEL_PASSWORD."],
    ["", "sets no variables"],
  ])("warns of %j", async (content, warning) => {
    write("odd.env", content);
    expect((await tunnel("--env-file odd.env whoami")).stderr).toContain(warning);
  });

  test.each([
    ["TUNNEL_PASSWORD=${NO_SUCH_VARIABLE}", "line 1: the variable NO_SUCH_VARIABLE is not set"],
    ["TUNNEL_DENY_CIDR=::1\nTUNNEL_DENY_CIDR=::2", "line 2: TUNNEL_DENY_CIDR is set twice"],
  ])("refuses %j", async (content, message) => {
    const { code, stderr } = await tunnel("whoami", { TUNNEL_ENV_FILE: write("bad.env", content) });
    expect(code).toBe(1);
    expect(stderr).toContain(message);
  });

  test("refuses a pipe that Node has emptied", async () => {
    const script = `echo TUNNEL_JSON=1 | "$0" "$1" whoami --env-file /dev/stdin`;
    const command = ["sh", "-c", script, process.execPath, CLI_PATH];
    const { stdout, stderr } = await runCli([], { command, env: ADMIN });
    // A Node that leaves the argument alone lets the variable through.
    expect(stdout + stderr).toMatch(/Name a pipe with TUNNEL_ENV_FILE|^\{/);
  });
});

describe("a home that cannot be entered", () => {
  const home = join(folder.path, "locked/.tunnel");
  mkdirSync(join(folder.path, "locked"));
  chmodSync(join(folder.path, "locked"), 0);
  afterAll(() => chmodSync(join(folder.path, "locked"), 0o700));
  // Permissions do not stop root until it gives up its capabilities.
  const dropsRoot = process.getuid?.() === 0 ? ["setpriv", "--bounding-set=-all"] : [];
  const command = [...dropsRoot, process.execPath, CLI_PATH];

  test("does not stop a tunnel whose edge and token are in variables", async () => {
    await using opened = await openTunnel(edge, mirror, { home, command });
    expect((await visit(opened.url)).status).toBe(200);
    expect(opened.cli.stderr).toContain("so its profiles and defaults are not used");
  });

  test("is explained where a command needs it", async () => {
    const { code, stderr } = await runCli(["profile", "list"], { home, command });
    expect(code).toBe(1);
    expect(stderr).toContain("set TUNNEL_HOME");
  });

  test("may be no folder at all", async () => {
    const env = { ...ADMIN, TUNNEL_HOME: "/dev/null/.tunnel" };
    expect(await runCli(["whoami"], { env })).toMatchObject({ code: 0, stderr: "" });
  });
});
