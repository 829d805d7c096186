import { once } from "node:events";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { appServer } from "../harness/app.ts";
import { edgeForFile } from "../harness/file-edge.ts";
import { historyOf, receiver } from "../harness/history.ts";
import { scratchDirectory } from "../harness/scratch.ts";
import { openTunnel } from "../harness/tunnel.ts";
import { dialSocket, visit } from "../harness/visitor.ts";

const edge = await edgeForFile();
const repeat = (flag, values) => values.flatMap((value) => [flag, value]);

test(
  "headers are set and removed on every kind of request, and their values are not kept",
  { tags: ["long"] },
  async () => {
    using scratch = scratchDirectory();
    const logFile = join(scratch.path, "log");
    const { app, received } = receiver((_request, response) => {
      response.setHeader("x-powered-by", "app").setHeader("set-cookie", "session=1").end();
    });
    const handshakes = [];
    const server = appServer(app, (_socket, request) => handshakes.push(request.headers));
    await using tunnel = await openTunnel(edge, server, {
      args: [
        ...repeat("--request-header", ["X-Api-Key: s3cret-in", "x-user:", "Host: app.test"]),
        ...repeat("--response-header", ["x-token: s3cret-out", "X-Powered-By:", "set-cookie: b=2"]),
        ...repeat("--response-header", ["cache-control: no-store"]),
        ...repeat("--inbox", ["/hooks"]),
        ...repeat("--log-file", [logFile]),
        "--inspect",
      ],
    });
    const history = historyOf(edge, tunnel);
    const headers = { "x-api-key": "mine", x_api_key: "mine", "x-user": "root", x_user: "root" };

    const answer = await visit(`${tunnel.url}/page`, { headers });
    expect(answer.headers).toMatchObject({
      "x-token": "s3cret-out",
      "set-cookie": ["session=1", "b=2"],
    });
    expect(answer.headers).not.toHaveProperty("x-powered-by");

    await visit(`${tunnel.url}/hooks`, { method: "POST", headers, body: "{}" });
    const page = await history.find("/page");
    await history.run("replay", page.id);
    const socket = dialSocket(tunnel.url, [], { headers });
    const [[upgrade]] = await Promise.all([once(socket, "upgrade"), once(socket, "open")]);
    socket.close();
    expect(upgrade.headers["x-token"]).toBe("s3cret-out");

    const seen = [...received.map((request) => request.headers), ...handshakes];
    expect(seen).toHaveLength(4);
    for (const each of seen) {
      expect(each).toMatchObject({ "x-api-key": "s3cret-in", host: "app.test" });
      expect(JSON.stringify(each)).not.toMatch(/mine|root/);
    }

    await visit(tunnel.url, { method: "TRACE" });
    expect(received[3].headers).not.toHaveProperty("x-api-key");

    const recorded = JSON.stringify([page, await history.find("/hooks")]);
    await tunnel.cli.stop();
    for (const copy of [recorded, tunnel.cli.stdout, readFileSync(logFile, "utf8")]) {
      expect(copy).toContain('["x-token","[hidden]"]');
      expect(copy).toContain('["cache-control","no-store"]');
      expect(copy).not.toContain("s3cret");
    }
  },
);
