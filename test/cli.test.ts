import { once } from "node:events";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { gzipSync } from "node:zlib";
import { describe, expect, test } from "vitest";
import { appServer, echoMessages, listen, mirror } from "./harness/app.ts";
import { Cli, runCli } from "./harness/cli.ts";
import { ADMIN_TOKEN } from "./harness/edge.ts";
import { edgeForFile } from "./harness/file-edge.ts";
import { scratchDirectory } from "./harness/scratch.ts";
import { openTunnel, startAgent } from "./harness/tunnel.ts";
import { open, openSocket, read, visit } from "./harness/visitor.ts";

const edge = await edgeForFile();
const env = { TUNNEL_SERVER: edge.server, TUNNEL_TOKEN: ADMIN_TOKEN };
const URL_LINE = /^(http:\S+) → /m;

describe("starting", () => {
  test.each([["http", "PORT"], ["PORT"], ["--port", "PORT"], ["127.0.0.1:PORT"], ["--qr", "PORT"]])(
    "tunnel %s %s prints a URL that works",
    async (...words) => {
      await using app = await listen(appServer(mirror));
      await using cli = new Cli(
        words.map((word) => word.replace("PORT", String(app.port))),
        { env },
      );
      const [, url = ""] = await cli.printed(URL_LINE);
      expect((await visit(url)).status).toBe(200);
      expect(cli.stdout.includes("█")).toEqual(words.includes("--qr"));
      await cli.printed(/works on this machine only.*tunnel deploy/);
    },
  );

  test.each([
    [["http"], "Give one target"],
    [["htp", "3000"], "Did you mean http?"],
    [["70000"], "between 1 and 65535"],
    [["3000", "--count", "11"], "from 1 to 10"],
    [["3000", "--local-timeout", "soon"], "such as 90s"],
    [["3000", "--subdomain", "a--b"], "kept for workers"],
    [["3000", "--route", "/api"], "is not a route"],
    [["3000", "--host-header", "a\r\nb: c"], "such as app.test"],
    [["3000", "--ca-file", "package.json"], "Cannot read a certificate"],
    [["3000", "--token", "a\nb"], "Copy it again"],
    [["3000", "--server", "http://edge.invalid"], "Refusing to send a token over plain HTTP"],
    [["3000", "--server", "http://127.0.0.1.invalid"], "Refusing to send a token over plain HTTP"],
  ])("%j is refused at once, with no stack trace", async (args, message) => {
    const { code, stdout, stderr } = await runCli(args, { env });
    expect(code).toBe(1);
    expect(stdout).toBe("");
    expect(stderr).toEqual(expect.stringContaining(message));
    expect(stderr).not.toMatch(/^\s+at /m);
  });

  test("an error is an event under --json, and has its stack under --debug", async () => {
    const { stdout, stderr } = await runCli(["0", "--json", "--debug"], { env });
    expect(JSON.parse(stdout)).toMatchObject({ event: "error", code: "invalid_target" });
    expect(stderr).toMatch(/^\s+at /m);
  });

  test("uses the saved profile, and never sends its token to another edge", async () => {
    using home = scratchDirectory();
    const config = `version: 1\r\nprofile: work\r\nprofiles:\r\n  work:\r\n    server: ${edge.server}\r\n    token: ${ADMIN_TOKEN}\r\n`;
    writeFileSync(join(home.path, "config.yaml"), `\uFEFF${config}`, "utf16le");
    await using cli = new Cli(["3000", "--json"], { home: home.path });
    expect((await cli.next("online")).url).toContain(`:${edge.port}`);

    await using other = await listen(appServer(() => {}));
    await using _misdirected = new Cli(["3000", "--server", `http://localhost:${other.port}`], {
      home: home.path,
    });
    const [request] = await once(other.server, "request");
    expect(request.headers.authorization).toBeUndefined();
  });

  test("a broken config is named by line, without its contents", async () => {
    using home = scratchDirectory();
    writeFileSync(
      join(home.path, "config.yaml"),
      "profiles:\n  work:\n    token: secret-token: [\n",
    );
    const { code, stderr } = await runCli(["3000"], { home: home.path });
    expect(code).toBe(1);
    expect(stderr).toEqual(expect.stringContaining("config.yaml, line 3"));
    expect(stderr).not.toContain("secret-token");
  });
});

describe("the log", () => {
  test("has a line for each request", async () => {
    await using app = await listen(appServer(mirror));
    await using cli = startAgent(edge, app.port);
    const [, url = ""] = await cli.printed(URL_LINE);
    await visit(`${url}/first?a=1`, { method: "PUT" });
    const [line] = await cli.printed(/^.*#1.*$/m);
    expect(line).toMatch(/^\d\d:\d\d:\d\d {2}#1 +PUT +\/first\?a=1 +200 +\d+ ms$/);
    await visit(`${url}/a/longer/path/than/that`, { method: "DELETE" });
    const [second] = await cli.printed(/^.*#2.*$/m);
    expect(second.indexOf("/")).toBe(line.indexOf("/"));
    expect(second.indexOf(" 200 ")).toBe(line.indexOf(" 200 "));
    expect(second).toHaveLength(line.length);
  });

  test("at --log-level warn has only the requests that failed", async () => {
    await using tunnel = await openTunnel(
      edge,
      (request, response) => void (request.url === "/ok" ? response.end() : response.destroy()),
      {
        args: ["--log-level", "warn"],
      },
    );
    await visit(`${tunnel.url}/ok`);
    await visit(`${tunnel.url}/fails`, { method: "POST" });
    expect(await tunnel.cli.next("request")).toMatchObject({
      number: 2,
      path: "/fails",
      status: 502,
    });
  });

  test.each([[[]], [["--json"]]])(
    "with --inspect %j shows headers and bodies, and obeys none of them",
    async (args) => {
      await using app = await listen(
        appServer((request, response) => {
          request
            .resume()
            .on("end", () =>
              response
                .writeHead(200, { "content-encoding": "gzip" })
                .end(gzipSync("unzipped answer")),
            );
        }),
      );
      await using cli = startAgent(edge, app.port, { args: ["--inspect", ...args] });
      const [url] = await cli.printed(/http:\/\/[\w-]+\.localhost:\d+/);
      await visit(`${url}/%1b%5b2J%0a`, {
        method: "POST",
        headers: {
          "x-event": Buffer.from("a\u009Bb").toString("latin1"),
          authorization: "Bearer app-secret",
        },
        body: Buffer.from("clear\u001B[2J\u007F\u202E"),
      });
      await cli.printed(/unzipped answer/);
      for (const text of [
        "/%1b%5b2J%0a",
        "a\\u009bb",
        "clear\\u001b[2J\\u007f\\u202e",
        "Bearer [hidden]",
      ])
        expect(cli.stdout).toContain(text);
      expect(cli.stdout.replaceAll("\n", "")).not.toMatch(/\p{Cc}|app-secret/u);
    },
  );
});

describe("stopping", () => {
  test("Ctrl-C lets a running request finish, takes no new one, and closes WebSockets", async () => {
    const app = appServer(() => {}, echoMessages);
    await using tunnel = await openTunnel(edge, app);
    using socket = await openSocket(tunnel.url);
    const running = visit(tunnel.url);
    const [, response] = await once(app, "request");

    const exited = tunnel.cli.stop("SIGINT");
    await expect.poll(async () => (await edge.status(tunnel.id)).isOnline).toBe(false);
    expect((await visit(tunnel.url)).headers["tunnel-error"]).toBe("offline");
    response.end("finished");
    expect((await running).text).toBe("finished");
    expect((await socket.closed).code).toBe(1012);
    expect(await exited).toBe(0);
    expect(tunnel.cli.events.at(-1)).toEqual({ event: "offline" });
  });

  test("Ctrl-C does not wait for ever", { tags: ["long"] }, async () => {
    await using tunnel = await openTunnel(edge, (_request, response) => response.flushHeaders());
    const broken = expect(read(await open(tunnel.url))).rejects.toThrow("aborted");
    expect(await tunnel.cli.stop("SIGINT")).toBe(0);
    await broken;
  });
});
