import http from "node:http";
import net, { type Socket } from "node:net";
import { Readable } from "node:stream";
import { text } from "node:stream/consumers";
import { setTimeout as sleep } from "node:timers/promises";
import { describe, expect, test } from "vitest";
import { listen } from "../../../test/harness/app.ts";
import { AppClient } from "./app-client.ts";

/** Long enough for a control to give its evidence, and for reuse to follow. */
const BURST_MS = 900;
const KEEP_ALIVE = "HTTP/1.1 200 OK\r\nConnection: keep-alive\r\n";

/** Sends numbered POSTs, and notes how each of them ended. */
function visitorsOf(port: number) {
  const client = new AppClient({ scheme: "http", hostname: "127.0.0.1", port }, undefined);
  const answered: string[] = [];
  const failures: string[] = [];
  let count = 0;

  function post(): Promise<void> {
    const id = String(count++).padStart(8, "0");
    const body = new Readable({ read() {} });
    body.push(id);
    body.push(null);
    const headers: [string, string][] = [
      ["host", "app"],
      ["content-length", "8"],
    ];
    return new Promise((resolve) => {
      client.send(
        { method: "POST", path: `/${id}`, headers, body, maxWaitMs: 5000 },
        {
          response: (response) =>
            void text(response.body).then((echo) => {
              if (echo === id) answered.push(id);
              else failures.push(`${id} got the answer ${echo}`);
              resolve();
            }),
          upgrade() {},
          failure(error) {
            failures.push(error.message);
            resolve();
          },
        },
      );
    });
  }

  /** Four visitors send one POST after another, with pauses of 0 to 40 ms now and then. */
  async function postUntil(isDone: () => boolean): Promise<void> {
    const visitor = async (): Promise<void> => {
      for (let turn = 0; !isDone(); turn++) {
        await post();
        await sleep(turn % 10 === 0 ? count % 41 : 1);
      }
    };
    await Promise.all([visitor(), visitor(), visitor(), visitor()]);
  }

  function postFor(ms: number): Promise<void> {
    const endsAt = performance.now() + ms;
    return postUntil(() => performance.now() > endsAt);
  }

  return { post, postUntil, postFor, answered, failures, [Symbol.dispose]: () => client.close() };
}

interface Habits {
  /** The start of each response's head. */
  head?: string;
  onConnection?: (socket: Socket) => void;
  /** Returns false to leave the request unanswered. `nth` counts on its connection, from 1. */
  onRequest?: (socket: Socket, nth: number) => boolean;
  afterResponse?: (socket: Socket, nth: number) => void;
}

/** Starts an app that answers each POST with its number, and visitors for it. */
async function scenario(habits: Habits) {
  const seen = { runs: [] as string[], reuses: 0, mostOnOneConnection: 0 };
  const sockets = new Set<Socket>();
  const server = net.createServer((socket) => {
    let nth = 0;
    sockets.add(socket.on("error", () => {}).on("close", () => sockets.delete(socket)));
    habits.onConnection?.(socket);
    socket.on("data", (request) => {
      const id = String(request).slice(-8);
      seen.runs.push(id);
      if (++nth > 1) seen.reuses++;
      seen.mostOnOneConnection = Math.max(seen.mostOnOneConnection, nth);
      if (habits.onRequest?.(socket, nth) === false) return;
      socket.write(`${habits.head ?? KEEP_ALIVE}Content-Length: 8\r\n\r\n${id}`);
      habits.afterResponse?.(socket, nth);
    });
  });
  const app = await listen(server);
  const visitors = visitorsOf(app.port);
  return {
    ...visitors,
    seen,
    sockets,
    untilReused: (times = 50) => visitors.postUntil(() => seen.reuses >= times),
    expectEachRanOnce() {
      expect(visitors.failures).toEqual([]);
      expect(seen.runs.toSorted()).toEqual(visitors.answered.toSorted());
    },
    async [Symbol.asyncDispose]() {
      visitors[Symbol.dispose]();
      await app[Symbol.asyncDispose]();
    },
  };
}

const closesWhenIdle = (ms: number): Habits => ({
  afterResponse: (socket) => void socket.setTimeout(ms, () => socket.destroy()),
});

describe.concurrent("back-to-back POSTs", () => {
  test("share the connections of a Node server", async () => {
    const runs: string[] = [];
    let connections = 0;
    const server = http.createServer((request, response) => {
      runs.push(request.url?.slice(1) ?? "");
      request.pipe(response);
    });
    await using app = await listen(server.on("connection", () => connections++));
    using visitors = visitorsOf(app.port);
    await visitors.postUntil(() => runs.length - connections > 100);
    expect(visitors.failures).toEqual([]);
    expect(runs.toSorted()).toEqual(visitors.answered.toSorted());
  });

  test.each<[string, Habits]>([
    ["closes after each response", { afterResponse: (socket) => socket.end() }],
    ["closes 3 ms after each response", closesWhenIdle(3)],
    ["has a timeout of 30 ms", closesWhenIdle(30)],
    ["has a timeout of 150 ms", closesWhenIdle(150)],
    ["speaks HTTP/1.0", { head: "HTTP/1.0 200 OK\r\n" }],
    ["does not say keep-alive", { head: "HTTP/1.1 200 OK\r\n" }],
    ["announces a timeout of 1 s", { head: `${KEEP_ALIVE}Keep-Alive: timeout=1\r\n` }],
    ["refuses them", { head: KEEP_ALIVE.replace("200 OK", "413 Too Large") }],
    ["signs a connection in", { head: `${KEEP_ALIVE}Persistent-Auth: true\r\n` }],
    ["sends bytes unasked", { afterResponse: (socket) => setTimeout(() => socket.write("x"), 9) }],
  ])("each get a connection to an app that %s", async (_habit, habits) => {
    await using run = await scenario(habits);
    await run.postFor(BURST_MS);
    run.expectEachRanOnce();
    expect(run.seen.reuses).toBe(0);
  });

  test("each get a connection to an app that is far away or slow", async () => {
    await using run = await scenario({
      onConnection(socket) {
        socket.pause();
        setTimeout(() => socket.resume(), 120);
      },
    });
    await run.postFor(2 * BURST_MS);
    run.expectEachRanOnce();
    expect(run.seen.reuses).toBe(0);
  });

  test("keep to the number that an app announces", async () => {
    await using run = await scenario({ head: `${KEEP_ALIVE}Keep-Alive: timeout=5, max=3\r\n` });
    await run.untilReused();
    run.expectEachRanOnce();
    expect(run.seen.mostOnOneConnection).toBe(3);
  });

  test("never meet a timeout that is just longer than the evidence", async () => {
    await using run = await scenario(closesWhenIdle(700));
    await run.untilReused();
    run.expectEachRanOnce();
  });

  test("stop sharing when an app closes after its third response without saying so", async () => {
    let hasClosed = false;
    await using run = await scenario({
      afterResponse(socket, nth) {
        if (nth < 3) return;
        hasClosed = true;
        socket.destroy();
      },
    });
    await run.postUntil(() => hasClosed);
    await run.postFor(50);
    const { reuses } = run.seen;
    await run.postFor(BURST_MS);
    run.expectEachRanOnce();
    expect(run.seen.reuses).toBe(reuses);
  });

  test("lose none to a close that has arrived and is not read yet", async () => {
    await using run = await scenario({});
    await run.untilReused();
    await sleep(20);
    for (const socket of run.sockets) socket.destroy();
    await Promise.all([run.post(), run.post(), run.post()]);
    run.expectEachRanOnce();
  });

  test("do not run twice when an app drops one that it has read", async () => {
    let dropped = 0;
    await using run = await scenario({
      onRequest(socket, nth) {
        if (nth === 1) return true;
        dropped++;
        socket.resetAndDestroy();
        return false;
      },
    });
    await run.postUntil(() => run.failures.length > 0);
    const droppedAtFirst = dropped;
    await run.postFor(BURST_MS);
    expect(dropped).toBe(droppedAtFirst);
    expect(run.failures).toHaveLength(dropped);
    expect(new Set(run.seen.runs).size).toBe(run.seen.runs.length);
  });

  test("all reach an app that serves one connection at a time", async () => {
    const queue: Socket[] = [];
    await using run = await scenario({
      onConnection(socket) {
        if (queue.push(socket) > 1) socket.pause();
        socket.on("close", () => {
          queue.shift();
          queue[0]?.resume();
        });
      },
    });
    for (let sent = 0; sent < 100; sent++) await run.post();
    run.expectEachRanOnce();
    expect(run.seen.reuses).toBe(0);
  });
});
