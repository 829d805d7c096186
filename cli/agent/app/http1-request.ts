import http, { type ClientRequest, type IncomingMessage } from "node:http";
import type { Readable } from "node:stream";
import { contentLength, headerValue } from "../../../protocol/heads.ts";
import { MAX_HEAD_BYTES } from "../../../protocol/limits.ts";
import { fromNodeHeader } from "../header-bytes.ts";
import { type AppRequest, type AppResponse, pairsOf } from "./app.ts";
import { whenOpen } from "./dial.ts";
import { tolerateUntidyHead } from "./head-reader.ts";

/** For any other method Node would announce a chunked body, even when there is none. */
const USUALLY_BODYLESS = new Set(["GET", "HEAD", "OPTIONS", "TRACE", "DELETE"]);

/** Writes one HTTP/1.1 request, as soon as it has a connection. */
export function startRequest(
  { method, path, headers, body }: AppRequest,
  agent: http.Agent,
): ClientRequest {
  const lines: string[] = [];
  for (const [name, value] of headers) lines.push(name, value);
  if (headerValue(headers, "content-length") === undefined) {
    if (body) lines.push("transfer-encoding", "chunked");
    else if (!USUALLY_BODYLESS.has(method)) lines.push("content-length", "0");
  }
  const outgoing = http.request({
    agent,
    method,
    path,
    headers: lines,
    maxHeaderSize: MAX_HEAD_BYTES,
  });
  tolerateUntidyHead(outgoing);
  // Node would close the connection and report nothing of a 101 that nobody asked for.
  outgoing.on("upgrade", (response, socket) => {
    outgoing.emit("response", response);
    socket.destroy();
  });
  if (!body) return outgoing.end();
  // The body stays unread until then, so that it is whole if the app has to be dialled again.
  outgoing.on("socket", (socket) =>
    whenOpen(socket, () => sendBody(outgoing, body, contentLength(headers))),
  );
  return outgoing;
}

function sendBody(outgoing: ClientRequest, body: Readable, length: number | undefined): void {
  if (body.readableLength === length) {
    // A body that is all here leaves in one write with the head.
    outgoing.end(body.read(length));
    body.resume();
    return;
  }
  // This sends the head at once. `flushHeaders` would too, but it would encode it as UTF-8.
  outgoing.write(Buffer.alloc(0));
  // Node stops passing the socket's "drain" on when the response ends, which would stall the upload.
  outgoing.on("response", ({ socket }) => {
    if (!outgoing.writableEnded) socket.on("drain", () => outgoing.emit("drain"));
  });
  body.pipe(outgoing);
}

export function describeResponse(response: IncomingMessage): AppResponse {
  return {
    status: response.statusCode ?? 0,
    statusText: fromNodeHeader(response.statusMessage ?? ""),
    headers: pairsOf(response.rawHeaders),
    body: response,
    isComplete: () => response.complete,
  };
}
