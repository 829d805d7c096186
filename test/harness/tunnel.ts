import assert from "node:assert/strict";
import type { RequestListener } from "node:http";
import type { Server } from "node:net";
import { appServer, listen } from "./app.ts";
import { Cli, type CliOptions } from "./cli.ts";
import { ADMIN_TOKEN, type TestEdge } from "./edge.ts";
import { eventually } from "./wait.ts";

export interface TunnelOptions extends CliOptions {
  args?: string[];
  /** The port by which the agent reaches the edge, when something stands between them. */
  via?: { port: number };
}

export interface TestTunnel extends AsyncDisposable {
  id: string;
  name: string;
  /** Straight to the edge, even when the agent goes `via` something. */
  url: string;
  /** The app's port, when the harness started the app. */
  port: number;
  cli: Cli;
  /** Resolves once the object holds no request and could hibernate. */
  idle: () => Promise<void>;
}

/** `tunnel http` against a test edge, as its admin. */
export function startAgent(
  edge: TestEdge,
  target: string | number,
  options: TunnelOptions = {},
): Cli {
  const server = `http://localhost:${(options.via ?? edge).port}`;
  return new Cli(["http", String(target), ...(options.args ?? [])], {
    ...options,
    env: { TUNNEL_SERVER: server, TUNNEL_TOKEN: ADMIN_TOKEN, ...options.env },
  });
}

/** A tunnel to an app or a target. Disposal fails if the test has left a stream open. */
export async function openTunnel(
  edge: TestEdge,
  app: RequestListener | Server | string | number,
  options: TunnelOptions = {},
): Promise<TestTunnel> {
  await using stack = new AsyncDisposableStack();
  const server = typeof app === "function" ? appServer(app) : app;
  const target = typeof server === "object" ? stack.use(await listen(server)).port : server;
  const cli = stack.use(
    startAgent(edge, target, { ...options, args: ["--json", ...(options.args ?? [])] }),
  );
  const online = await cli.next("online");

  const expectStatus = (expected: object): Promise<void> =>
    eventually(async () => {
      const { status, json } = await edge.api("GET", `/api/tunnels/${online.id}/status`);
      // A tunnel that was deleted holds nothing.
      if (status !== 404) assert.partialDeepStrictEqual(json, expected);
    });
  stack.defer(() => expectStatus({ requests: 0, queued: 0, webSockets: 0, reservedBytes: 0 }));

  const resources = stack.move();
  return {
    id: online.id,
    name: online.name,
    url: online.url.replace(/:\d+/, `:${edge.port}`),
    port: Number(target),
    cli,
    idle: () => expectStatus({ isBusy: false }),
    [Symbol.asyncDispose]: () => resources.disposeAsync(),
  };
}
