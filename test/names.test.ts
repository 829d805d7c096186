import { readdirSync, statSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, test } from "vitest";
import { NAME_HOLD_MS } from "../protocol/limits.ts";
import { mirror } from "./harness/app.ts";
import { FaultyLink } from "./harness/faulty-link.ts";
import { edgeForFile } from "./harness/file-edge.ts";
import { connectArguments } from "./harness/raw-agent.ts";
import { scratchDirectory } from "./harness/scratch.ts";
import { openTunnel, startAgent } from "./harness/tunnel.ts";
import { addUser } from "./harness/users.ts";
import { refusedSocket, visit } from "./harness/visitor.ts";

const edge = await edgeForFile();
const { token: stranger } = await addUser(edge, "stranger");
const says = (text) => (_request, response) => void response.end(text);
const claim = (body, token?: string) => edge.api("POST", "/api/tunnels/claim", body, { token });
const named = (name, ...more) => ({ args: ["--subdomain", name, ...more] });

describe("a made-up name", () => {
  test("is the same next time for that directory and target, until --new", async () => {
    using home = scratchDirectory();
    using elsewhere = scratchDirectory();
    const nameFor = async (target, options = {}) => {
      await using tunnel = await openTunnel(edge, target, { home: home.path, ...options });
      return tunnel.name;
    };
    const first = await nameFor(3000);
    expect(first).toMatch(/^[a-z]+-[a-z]+$/);
    expect(await nameFor("http://localhost:3000")).toBe(first);
    expect([await nameFor(3001), await nameFor(3000, { cwd: elsewhere.path })]).not.toContain(
      first,
    );
    await nameFor(3000, named("chosen"));
    expect(await nameFor(3000)).toBe(first);

    const fresh = await nameFor(3000, { args: ["--new"] });
    expect(fresh === first).toBe(false);
    expect(await nameFor(3000)).toEqual(fresh);
    const files = readdirSync(join(home.path, "names"));
    expect(files.map((file) => statSync(join(home.path, "names", file)).mode & 0o777)).toEqual([
      0o600, 0o600, 0o600,
    ]);
  });
});

describe("a chosen name", () => {
  test("is lower-cased", async () => {
    await using tunnel = await openTunnel(edge, mirror, named("MyShop"));
    expect(tunnel.url).toBe(`http://myshop.localhost:${edge.port}`);
    expect(
      (await visit(tunnel.url, { headers: { host: `MYSHOP.localhost.:${edge.port}` } })).status,
    ).toBe(200);
  });

  test("must be one label that is not reserved", async () => {
    const reserved = "panel auth tunnel www mail ftp api admin localhost".split(" ");
    for (const name of [...reserved, "a--b", "-a", "a-", "a.b", "a_b", "é", "a".repeat(64), ""]) {
      const { status, json } = await claim({ name });
      expect(status).toBe(400);
      expect(json.error.message).toEqual(expect.stringMatching(/^name: /));
    }
    expect((await claim({ name: "a".repeat(63) })).status).toBe(200);
  });

  test("that someone else holds is refused, with alternatives that are free", async () => {
    const { json: held } = await claim({ name: "wanted" }, stranger);
    await claim({ name: "wanted-2" }, stranger);
    await using cli = startAgent(edge, 3000, named("wanted"));
    expect(await cli.exited).toBe(1);
    expect(cli.stdout).toBe("");
    const suggestions = /These are free: (.*)\. /.exec(cli.stderr)?.[1]?.split(", ") ?? [];
    expect(
      await Promise.all(suggestions.map(async (name) => (await claim({ name })).status)),
    ).toEqual([200, 200, 200]);

    expect((await claim({ name: "mine", aliases: ["wanted"] })).json.error.code).toBe("name_taken");
    expect((await refusedSocket(...connectArguments(edge, held.id))).status).toBe(404);
  });

  test("claimed many times at once by its owner is one tunnel", async () => {
    const answers = await Promise.all(Array.from({ length: 10 }, () => claim({ name: "raced" })));
    expect(new Set(answers.map(({ json }) => json.id ?? json.error.code))).toEqual(
      new Set([expect.stringMatching(/^tun_/)]),
    );
  });

  test("can be taken from the owner's other tunnel, if it is an alias there and that is offline", async () => {
    await using first = await openTunnel(edge, says("first"), named("site", "--subdomain", "blog"));
    const url = `http://blog.localhost:${edge.port}`;
    expect((await visit(url)).text).toBe("first");
    expect((await claim({ name: "blog" })).status).toBe(409);
    await first.cli.stop();

    await using _second = await openTunnel(edge, says("second"), named("blog"));
    expect((await visit(url)).text).toBe("second");
    expect((await claim({ name: "blog", aliases: ["site"] })).status).toBe(409);
  });
});

describe("a second agent of the same owner", () => {
  test("is refused while the first is alive, and replaces it with --replace", async () => {
    await using first = await openTunnel(edge, says("first"), named("shared"));
    await using refused = startAgent(edge, 3000, named("shared"));
    expect(await refused.exited).toBe(1);
    expect(refused.stderr).toEqual(expect.stringContaining("--replace"));
    expect((await visit(first.url)).text).toBe("first");

    await using _second = await openTunnel(edge, says("second"), named("shared", "--replace"));
    expect(await first.cli.exited).toBe(1);
    expect((await first.cli.next("error")).code).toBe("replaced");
    expect((await visit(first.url)).text).toBe("second");
  });

  test("replaces one that was killed", async () => {
    await using first = await openTunnel(edge, says("first"), named("killed"));
    await first.cli.stop("SIGKILL");
    await using second = await openTunnel(edge, says("second"), named("killed"));
    expect(second.id).toEqual(first.id);
    expect((await visit(first.url)).text).toBe("second");
  });

  test(
    "replaces a silent one, which does not fight back when it returns",
    { tags: ["long"] },
    async () => {
      await using link = await FaultyLink.to(edge.port);
      await using first = await openTunnel(edge, says("first"), {
        ...named("asleep", "--replace"),
        via: link,
      });
      link.silence();
      await using second = await openTunnel(edge, says("second"), named("asleep"));
      link.restore();
      link.cut();
      expect(await first.cli.exited).toBe(1);
      expect(first.cli.stderr).toEqual(expect.stringContaining("Another agent"));
      expect((await visit(second.url)).text).toBe("second");
    },
  );
});

describe("the cron", async () => {
  const own = await edgeForFile();
  const { token: other } = await addUser(own, "other");
  const tryToTake = async (name) =>
    (await own.api("POST", "/api/tunnels/claim", { name }, { token: other })).status;

  test(
    "frees a name 30 days after its last use, and never under a connected agent",
    { tags: ["long"] },
    async () => {
      await using connected = await openTunnel(own, says("connected"), named("connected"));
      await using left = await openTunnel(own, says("left"), named("left"));
      await visit(left.url);
      await left.cli.stop();
      await own.sql("UPDATE tunnels SET last_used_at = 0");

      await own.local.fireCron(new Date(Date.now() + NAME_HOLD_MS - 60_000));
      expect(await tryToTake("left")).toBe(409);
      expect(await tryToTake("connected")).toBe(409);

      await own.local.fireCron(new Date(Date.now() + NAME_HOLD_MS + 60_000));
      expect((await visit(left.url)).headers["tunnel-error"]).toBe("unknown_tunnel");
      expect(await tryToTake("left")).toBe(200);
      expect(await tryToTake("connected")).toBe(409);
      expect(
        await own.sql("SELECT id FROM tunnels WHERE id = ? AND deleted_at IS NULL", left.id),
      ).toEqual([]);
      expect((await visit(connected.url)).text).toBe("connected");
    },
  );

  test("pushes a change that its object never heard of", async () => {
    await using tunnel = await openTunnel(own, says("pushed"));
    await own.sql("INSERT INTO hostnames (name, tunnel_id) VALUES ('pending', ?)", tunnel.id);
    await own.sql("UPDATE tunnels SET policy_version = policy_version + 1 WHERE id = ?", tunnel.id);
    const url = `http://pending.localhost:${own.port}`;
    expect((await visit(url)).status).toBe(404);
    await own.local.fireCron();
    expect((await visit(url)).text).toBe("pushed");
  });
});
