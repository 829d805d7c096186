import { randomBytes } from "node:crypto";
import { once } from "node:events";
import { writeFileSync } from "node:fs";
import http2 from "node:http2";
import https from "node:https";
import net from "node:net";
import { join } from "node:path";
import { describe, expect, test } from "vitest";
import { WebSocketServer } from "ws";
import { appServer, echoMessages, freePort, listen, mirror } from "./harness/app.ts";
import { makeCertificates } from "./harness/certificates.ts";
import { edgeForFile } from "./harness/file-edge.ts";
import { scratchDirectory } from "./harness/scratch.ts";
import { openTunnel } from "./harness/tunnel.ts";
import { begin, open, openSocket, read, visit } from "./harness/visitor.ts";

const edge = await edgeForFile();
const certificates = await makeCertificates("Test Development CA");
const says = (text) => appServer((request, response) => response.end(`${text} ${request.url}`));
const version = (request, response) => response.end(request.httpVersion);

describe("a bare port", () => {
  test.each(["127.0.0.1", "::1"])("finds an app that listens on %s only", async (host) => {
    await using app = await listen(appServer(mirror, echoMessages), { host });
    await using tunnel = await openTunnel(edge, app.port);
    expect((await visit(tunnel.url)).status).toBe(200);
    using visitor = await openSocket(tunnel.url);
    visitor.socket.send("found");
    expect(await visitor.next()).toBe("found");
  });

  test("with no app gives 502, shows the owner what was tried, and works once the app is up", async () => {
    const port = await freePort();
    await using tunnel = await openTunnel(edge, port);
    const answer = await visit(tunnel.url);
    expect(answer).toMatchObject({ status: 502, headers: { "tunnel-error": "app_unreachable" } });
    expect(answer.text).not.toContain(String(port));
    expect((await tunnel.cli.next("request")).error.message).toMatch(
      new RegExp(`127.0.0.1:${port}.*::1:${port}`),
    );

    await using _app = await listen(appServer(mirror), { port });
    expect((await visit(tunnel.url)).status).toBe(200);
  });
});

describe("an https target with a private CA", () => {
  test("is refused until its CA is given or the check is waived, and is never probed", async () => {
    const server = https.createServer(certificates.server, version);
    new WebSocketServer({ server }).on("connection", echoMessages);
    let connections = 0;
    await using app = await listen(server.on("connection", () => connections++));
    using folder = scratchDirectory();
    const caFile = join(folder.path, "ca.pem");
    writeFileSync(caFile, certificates.ca);

    await using untrusting = await openTunnel(edge, `https://localhost:${app.port}`);
    await using trusting = await openTunnel(edge, `https://localhost:${app.port}`, {
      args: ["--ca-file", caFile, "--host-header", "preserve"],
    });
    await using insecure = await openTunnel(edge, `https+insecure://localhost:${app.port}`);
    expect(connections).toBe(0);

    expect((await visit(untrusting.url)).status).toBe(502);
    expect((await untrusting.cli.next("request")).error.message).toContain("--ca-file");
    expect((await visit(trusting.url)).text).toBe("1.1");
    expect((await visit(insecure.url)).text).toBe("1.1");
    using visitor = await openSocket(trusting.url);
    visitor.socket.send("over TLS");
    expect(await visitor.next()).toBe("over TLS");
  });
});

describe("an app that closes idle connections as they are reused", () => {
  /** Answers the first request on each connection, and drops the connection at the second. */
  function rudeApp(seen: string[]) {
    return net.createServer((socket) => {
      socket.once("data", (first) => {
        seen.push(String(first).split(" ")[0] ?? "");
        socket.write("HTTP/1.1 200 OK\r\ncontent-length: 0\r\n\r\n");
        socket.once("data", (second) => {
          seen.push(`dropped ${String(second).split(" ")[0]}`);
          socket.resetAndDestroy();
        });
      });
    });
  }

  test("costs no GET, and is never given a POST twice", async () => {
    const seen: string[] = [];
    await using tunnel = await openTunnel(edge, rudeApp(seen));
    for (const method of ["GET", "POST", "POST", "GET"])
      expect((await visit(tunnel.url, { method })).status).toBe(200);
    expect(seen).toEqual(["GET", "POST", "POST", "dropped GET", "GET"]);
  });
});

describe("HTTP/2", () => {
  test("is used for h2c:// and for an https target that offers it", async () => {
    await using plain = await listen(http2.createServer(version));
    await using secure = await listen(
      http2.createSecureServer({ ...certificates.server, allowHTTP1: true }, version),
    );
    for (const target of [
      `h2c://localhost:${plain.port}`,
      `https+insecure://localhost:${secure.port}`,
    ]) {
      await using tunnel = await openTunnel(edge, target);
      const answers = await Promise.all([
        visit(tunnel.url),
        visit(tunnel.url, { method: "POST", body: "x" }),
      ]);
      expect(answers.map(({ text }) => text)).toEqual(["2.0", "2.0"]);
    }
  });

  test(
    "carries bodies and cookies, and reconnects when the app restarts",
    { tags: ["long"] },
    async () => {
      const echo = () =>
        http2.createServer((request, response) => {
          response.setHeader("set-cookie", ["a=1", `host=${request.authority}`]);
          request.pipe(response);
        });
      const port = await freePort();
      await using tunnel = await openTunnel(edge, `h2c://localhost:${port}`);
      for (let run = 0; run < 2; run++) {
        expect((await visit(tunnel.url)).headers["tunnel-error"]).toBe("app_unreachable");
        await using _app = await listen(echo(), { port });
        const body = randomBytes(5_000_000);
        const answer = await visit(tunnel.url, { method: "PUT", body });
        expect(answer.body.equals(body)).toBe(true);
        expect(answer.headers["set-cookie"]).toEqual(["a=1", `host=localhost:${port}`]);
      }
    },
  );

  test.each([
    ["is cancelled", (stream) => stream.destroy(new Error("failed"))],
    ["loses its connection", (stream) => stream.session.destroy()],
  ])("a response that %s arrives broken", async (_how, breakOff) => {
    await using app = await listen(http2.createServer());
    await using tunnel = await openTunnel(edge, `h2c://localhost:${app.port}`);
    const responding = open(tunnel.url);
    const [stream] = await once(app.server, "stream");
    stream.on("error", () => {}).respond();
    stream.write("the start");
    const response = await responding;
    breakOff(stream);
    await expect(read(response)).rejects.toThrow("aborted");
  });

  test("half an upload does not pass for a whole one", async () => {
    await using app = await listen(http2.createServer());
    await using tunnel = await openTunnel(edge, `h2c://localhost:${app.port}`);
    const request = begin(tunnel.url, { method: "POST" }).on("error", () => {});
    request.write("half");
    const [stream] = await once(app.server, "stream");
    await once(stream, "data");
    request.destroy();
    await expect(stream.toArray()).rejects.toThrow("Premature close");
  });
});

describe("routes", () => {
  test("send names and whole path segments to their apps, the most specific first", async () => {
    await using api = await listen(says("api"));
    await using v2 = await listen(says("v2"));
    await using docs = await listen(says("docs"));
    const routes = [
      `/api=${api.port}`,
      `/api/v2/=${v2.port}`,
      `Shop-Docs.localhost=${docs.port}`,
      `shop-docs/old=${api.port}`,
    ];
    const args = [
      "--subdomain",
      "shop",
      "--subdomain",
      "store",
      ...routes.flatMap((route) => ["--route", route]),
    ];
    await using _tunnel = await openTunnel(edge, says("main"), { args });

    for (const [name, path, app] of [
      ["shop", "/", "main"],
      ["store", "/", "main"],
      ["shop", "/api?x", "api"],
      ["store", "/api/users", "api"],
      ["shop", "/apis", "main"],
      ["shop", "/api/v2/users", "v2"],
      ["shop-docs", "/api/users", "docs"],
      ["shop-docs", "/old/x", "api"],
    ]) {
      expect((await visit(`http://${name}.localhost:${edge.port}${path}`)).text).toBe(
        `${app} ${path}`,
      );
    }
  });

  test("come from TUNNEL_ROUTES too", async () => {
    await using other = await listen(says("other"));
    const env = { TUNNEL_ROUTES: `/a=${other.port}, /b=127.0.0.1:${other.port},` };
    await using tunnel = await openTunnel(edge, says("main"), { env });
    const answers = await Promise.all(["/a", "/b", "/c"].map((path) => visit(tunnel.url + path)));
    expect(answers.map(({ text }) => text)).toEqual(["other /a", "other /b", "main /c"]);
  });
});
