import assert from "node:assert/strict";
import { once } from "node:events";
import { Agent } from "node:http";
import { connect, type Socket } from "node:net";
import { setTimeout as sleep } from "node:timers/promises";
import { visit } from "../../test/harness/visitor.ts";
import type { FileKind, Page } from "./crawl.ts";

/** This is the usual limit on an HTTP/2 connection's streams. */
const MAX_REQUESTS = 100;
/** ssh needs a round trip to open a channel for each connection, and does not say when it is done. */
const CHANNEL_OPENING_MS = 200;
const MAX_LOAD_MS = 60_000;

/** Chrome sends these with every request. */
const COMMON_HEADERS = {
  "accept-encoding": "gzip, deflate, br, zstd",
  "accept-language": "en-US,en;q=0.9",
  "sec-ch-ua": '"Chromium";v="140", "Not=A?Brand";v="24", "Google Chrome";v="140"',
  "sec-ch-ua-mobile": "?0",
  "sec-ch-ua-platform": '"Linux"',
  "user-agent":
    "Mozilla/5.0 (X11; Linux x86_64) AppleWebKit/537.36 (KHTML, like Gecko) Chrome/140.0.0.0 Safari/537.36",
};

function headersFor(kind: FileKind, origin: string, referer: string): Record<string, string> {
  if (kind === "document") {
    return {
      ...COMMON_HEADERS,
      accept: "text/html,application/xhtml+xml,application/xml;q=0.9,*/*;q=0.8",
      priority: "u=0, i",
      "sec-fetch-dest": "document",
      "sec-fetch-mode": "navigate",
      "sec-fetch-site": "none",
    };
  }
  return {
    ...COMMON_HEADERS,
    ...(kind === "module" && { origin }),
    accept: "*/*",
    priority: "u=1",
    referer,
    "sec-fetch-dest": "script",
    "sec-fetch-mode": kind === "module" ? "cors" : "no-cors",
    "sec-fetch-site": "same-origin",
  };
}

/**
 * Stands for one HTTP/2 connection, on which a new request costs no handshake. Neither workerd on
 * loopback nor Vite speaks HTTP/2, so it is a pool of connections that are open before they are used.
 */
export class OpenConnections extends Agent implements Disposable {
  readonly #unused: Socket[];

  private constructor(sockets: Socket[]) {
    super({ keepAlive: true, maxSockets: sockets.length });
    this.#unused = sockets;
  }

  static async to(origin: string): Promise<OpenConnections> {
    const address = { host: "127.0.0.1", port: Number(new URL(origin).port), noDelay: true };
    const sockets = Array.from({ length: MAX_REQUESTS }, () => connect(address));
    await Promise.all(sockets.map((socket) => once(socket, "connect")));
    await sleep(CHANNEL_OPENING_MS);
    return new OpenConnections(sockets);
  }

  override createConnection(
    ...args: Parameters<Agent["createConnection"]>
  ): ReturnType<Agent["createConnection"]> {
    return this.#unused.shift() ?? super.createConnection(...args);
  }

  [Symbol.dispose](): void {
    for (const socket of this.#unused) socket.destroy();
    this.destroy();
  }
}

/**
 * Loads a page with an empty cache, and returns the seconds that it took. A file's imports are asked
 * for when all of it has arrived, and every body must be the one that the dev server gave.
 */
export async function loadPage(origin: string, page: Page, agent: Agent): Promise<number> {
  const asked = new Set<string>();
  const load = async (path: string, referer: string): Promise<void> => {
    if (asked.has(path)) return;
    asked.add(path);
    const file = page.files.get(path);
    assert.ok(file, `${path} is not part of the page`);
    const headers = headersFor(file.kind, origin, referer);
    const { status, body } = await visit(origin + path, { agent, headers });
    assert.equal(status, 200, `The answer for ${path} was ${status}`);
    assert.ok(body.equals(file.body), `${path} did not arrive as it was sent`);
    await Promise.all(file.needs.map((next) => load(next, origin + path)));
  };

  // Closing the connections makes a load that hangs fail.
  const deadline = setTimeout(() => agent.destroy(), MAX_LOAD_MS);
  const startedAt = performance.now();
  await load(page.entry, origin).finally(() => clearTimeout(deadline));
  return (performance.now() - startedAt) / 1000;
}
