import { once } from "node:events";
import http, { type IncomingMessage, type RequestListener } from "node:http";
import net, { type AddressInfo, type Socket } from "node:net";
import { type ServerOptions, type WebSocket, WebSocketServer } from "ws";

export interface Listening<Server = net.Server> extends AsyncDisposable {
  server: Server;
  port: number;
}

/** Puts any server on a loopback port. Disposal drops its connections. */
export async function listen<Server extends net.Server>(
  server: Server,
  { host = "127.0.0.1", port = 0 } = {},
): Promise<Listening<Server>> {
  const sockets = new Set<Socket>();
  server.on("connection", (socket: Socket) => {
    sockets.add(socket.on("close", () => sockets.delete(socket)));
  });
  await once(server.listen({ host, port, backlog: 4096 }), "listening");
  return {
    server,
    port: (server.address() as AddressInfo).port,
    async [Symbol.asyncDispose]() {
      for (const socket of sockets) socket.destroy();
      await new Promise((resolve) => server.close(resolve));
    },
  };
}

export type SocketHandler = (socket: WebSocket, request: IncomingMessage) => void;

export function appServer(
  onRequest: RequestListener,
  onSocket?: SocketHandler,
  options?: ServerOptions,
): http.Server {
  const server = http.createServer({ maxHeaderSize: 256 * 1024 }, onRequest);
  if (onSocket) new WebSocketServer({ server, ...options }).on("connection", onSocket);
  return server;
}

/** Answers with the request as it arrived, and its body in base64. */
export const mirror: RequestListener = (request, response) => {
  const chunks: Buffer[] = [];
  request.on("data", (chunk: Buffer) => chunks.push(chunk));
  request.on("end", () => {
    const { method, url, headers } = request;
    response.setHeader("content-type", "application/json");
    response.end(
      JSON.stringify({ method, url, headers, body: Buffer.concat(chunks).toString("base64") }),
    );
  });
};

export const echoMessages: SocketHandler = (socket) => {
  socket.on("message", (data, binary) => socket.send(data, { binary }));
};

/** A port that nothing listens on. */
export async function freePort(): Promise<number> {
  await using listening = await listen(net.createServer());
  return listening.port;
}
