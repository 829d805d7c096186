import { createServer, type IncomingMessage } from "node:http";
import { startsWithSegments } from "../../protocol/paths.ts";
import { type AnyTarget, isApp, type Target } from "../agent/target.ts";
import { Failure, messageOf } from "../base/failure.ts";
import { isLoopback } from "../base/loopback.ts";
import { listenOnLoopback } from "../base/ports.ts";
import { NGROK_PATH, ngrokAnswer } from "./ngrok-api.ts";
import type { StatusStore, TunnelView } from "./status-store.ts";

export interface StatusServer {
  port: number;
  close: () => void;
}

/** Serves the state of the tunnels to programs on this machine. */
export async function startStatusServer(
  statusStore: StatusStore,
  wantedPort: number,
): Promise<StatusServer> {
  const server = createServer((request, response) => {
    const [status, body] = answer(statusStore, request);
    const headers = {
      "content-type": "application/json",
      "cache-control": "no-store",
      "x-content-type-options": "nosniff",
    };
    response.writeHead(status, headers).end(JSON.stringify(body));
  });
  const port = await listenOnLoopback(server, wantedPort).catch((cause: unknown) => {
    throw new Failure(
      "port_in_use",
      `Cannot serve the status on port ${wantedPort}: ${messageOf(cause)}`,
      "Choose another with --status-port.",
    );
  });
  return { port, close: () => server.close().closeAllConnections() };
}

const refusal = (status: number, code: string, message: string): [number, object] => [
  status,
  { error: { code, message } },
];

function answer(
  statusStore: StatusStore,
  { method, url = "", headers }: IncomingMessage,
): [status: number, body: object] {
  // A web page can point its own name at 127.0.0.1, and another tunnel can rewrite Host.
  const isLocal = /^(localhost|127\.0\.0\.1|\[::1\])(:\d+)?$/i.test(headers.host ?? "");
  if (!isLocal || headers["x-forwarded-for"])
    return refusal(403, "forbidden", "This is for programs on this machine.");
  if (method !== "GET" && method !== "HEAD") return refusal(405, "method_not_allowed", "Use GET.");

  const [path = "", query] = url.split("?");
  const { tunnels, reloadError } = statusStore;
  if (path === "/health") {
    const online = tunnels.filter(({ state }) => state === "online").length;
    const isWell = online === tunnels.length;
    return [
      isWell ? 200 : 503,
      { status: isWell ? "ok" : "degraded", online, tunnels: tunnels.length },
    ];
  }
  if (path === "/status") return [200, { tunnels: tunnels.map(statusOf), reloadError }];
  if (startsWithSegments(path, NGROK_PATH)) {
    const body = ngrokAnswer(tunnels, path);
    return body ? [200, body] : refusal(404, "not_found", "No tunnel of that name is online.");
  }
  if (path !== "/requests" && path !== "/refusals")
    return refusal(
      404,
      "not_found",
      "There are /health, /status, /requests, /refusals and /api/tunnels.",
    );

  const only = new URLSearchParams(query).get("tunnel");
  const entries = tunnels
    .filter(({ name }) => only === null || name === only)
    .flatMap(({ name, requests, refusals }) =>
      (path === "/requests" ? requests : refusals).map((entry) => ({ tunnel: name, ...entry })),
    );
  return [200, entries.toSorted((a, b) => b.time.getTime() - a.time.getTime())];
}

function statusOf(view: TunnelView): object {
  const { requests: _requests, refusals: _refusals, log: _log, rules, ...fields } = view;
  const unknown = { access: null, rulesInForce: null };
  return { ...fields, ...(view.state === "online" ? rules : unknown) };
}

export function refuseToExpose(port: number | undefined, targets: AnyTarget[]): void {
  const isLocal = ({ hostname }: Target): boolean => isLoopback(hostname) || hostname === "0.0.0.0";
  if (targets.filter(isApp).some((target) => target.port === port && isLocal(target))) {
    throw new Failure(
      "invalid_target",
      `Port ${port} is this command's own status port, and is never tunnelled.`,
    );
  }
}
