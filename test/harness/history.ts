import assert from "node:assert/strict";
import type { IncomingHttpHeaders, RequestListener, ServerResponse } from "node:http";
import type { Exchange, ExchangeSummary } from "../../protocol/api/history.ts";
import { type CliOptions, runCli } from "./cli.ts";
import { ADMIN_TOKEN, type TestEdge } from "./edge.ts";
import { eventually } from "./wait.ts";

/** A tunnel's history and inbox, as the admin sees them. */
export function historyOf(edge: TestEdge, { id }: { id: string }) {
  const api = (method: string, path: string, body?: unknown) =>
    edge.api(method, `/api/tunnels/${id}${path}`, body);
  const list = async (query = ""): Promise<ExchangeSummary[]> =>
    (await api("GET", `/requests?limit=500&${query}`)).json.items;
  return {
    api,
    list,
    inbox: async (): Promise<ExchangeSummary[]> =>
      (await api("GET", "/inbox?limit=500")).json.items,
    /** The newest with that text in its path, once it has been recorded. */
    find: (path: string): Promise<Exchange> =>
      eventually(async () => {
        const [found] = await list(`path=${encodeURIComponent(path)}`);
        assert.ok(found, `Nothing was recorded for ${path}`);
        return (await api("GET", `/requests/${found.id}`)).json;
      }),
    /** From a machine that has never served the tunnel. */
    run: (...args: (string | number)[]) => runAsAdmin(edge, [...args.map(String), "--tunnel", id]),
  };
}

export function runAsAdmin(edge: TestEdge, args: string[], options: CliOptions = {}) {
  return runCli(args, {
    ...options,
    env: { TUNNEL_SERVER: edge.server, TUNNEL_TOKEN: ADMIN_TOKEN, ...options.env },
  });
}

export interface Received {
  method: string;
  url: string;
  headers: IncomingHttpHeaders;
  body: Buffer;
}

/** An app that keeps what it is sent. */
export function receiver(
  answer: (request: Received, response: ServerResponse) => unknown = (_request, response) =>
    response.end("ok"),
) {
  const received: Received[] = [];
  const app: RequestListener = (request, response) => {
    const chunks: Buffer[] = [];
    request.on("data", (chunk: Buffer) => chunks.push(chunk));
    request.on("end", () => {
      const { method = "", url = "", headers } = request;
      const whole = { method, url, headers, body: Buffer.concat(chunks) };
      received.push(whole);
      answer(whole, response);
    });
  };
  const until = (count: number, timeoutMs?: number) =>
    eventually(() => {
      assert.ok(received.length >= count, `${received.length} of ${count} requests arrived`);
      return received;
    }, timeoutMs);
  return { app, received, until };
}
