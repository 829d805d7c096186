import http from "node:http";
import { WebSocket, WebSocketServer } from "ws";
import { listen } from "./app.ts";
import type { TestEdge } from "./edge.ts";

/** Stands where the edge does, and tells of every handshake and message. */
export function wiretap(
  edge: TestEdge,
  hear: (what: {
    path?: string;
    headers?: http.IncomingHttpHeaders;
    bytes?: Buffer;
    from?: string;
  }) => void,
) {
  const server = http.createServer((request, response) => {
    const { method, url: path, headers } = request;
    hear({ path, headers });
    request.on("data", (bytes) => hear({ bytes }));
    request.pipe(
      http.request({ port: edge.port, host: "127.0.0.1", method, path, headers }, (answer) =>
        answer.pipe(response.writeHead(answer.statusCode ?? 0, answer.headers)),
      ),
    );
  });
  new WebSocketServer({ server }).on("connection", (near, { url: path, headers }) => {
    hear({ path, headers });
    const { authorization = "", "tunnel-hello": hello = "" } = headers;
    const far = new WebSocket(`ws://127.0.0.1:${edge.port}${path}`, near.protocol, {
      headers: { authorization, "tunnel-hello": hello },
    });
    for (const [from, source, sink] of [
      ["client", near, far],
      ["edge", far, near],
    ] as const) {
      source.on("message", (bytes: Buffer, binary) => {
        hear({ bytes, from: binary ? from : undefined });
        sink.send(bytes, { binary });
      });
      source.on("error", () => {}).on("close", () => sink.close(1000));
    }
  });
  return listen(server);
}
