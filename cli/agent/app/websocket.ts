import type { IncomingMessage } from "node:http";
import { WebSocket } from "ws";
import { MAX_HEAD_BYTES, MAX_WEBSOCKET_MESSAGE_BYTES } from "../../../protocol/limits.ts";
import type { Abort, AppListener, AppRequest } from "./app.ts";
import type { Dial } from "./dial.ts";
import { tolerateUntidyHead } from "./head-reader.ts";
import { describeResponse } from "./http1-request.ts";

/** Makes the WebSocket handshake with an app, always over HTTP/1.1. */
export function openWebSocket(dial: Dial, request: AppRequest, listener: AppListener): Abort {
  // The URL is a placeholder: `dial` has the address, and the path is set without being parsed.
  const socket = new WebSocket("ws://app/", {
    createConnection: () => dial(),
    headers: Object.fromEntries(request.headers),
    perMessageDeflate: false,
    maxPayload: MAX_WEBSOCKET_MESSAGE_BYTES,
    maxHeaderSize: MAX_HEAD_BYTES,
    finishRequest: (outgoing) => {
      outgoing.path = request.path;
      tolerateUntidyHead(outgoing);
      outgoing.end();
    },
  });

  let isAnswered = false;
  socket.once("upgrade", (response: IncomingMessage) => {
    const head = describeResponse(response);
    // The visitor and the app agree on the subprotocol, so `ws` must not check it.
    delete response.headers["sec-websocket-protocol"];
    socket.once("open", () => {
      isAnswered = true;
      listener.upgrade(head, socket);
    });
  });
  socket.once("unexpected-response", (_outgoing, response) => {
    isAnswered = true;
    listener.response(describeResponse(response));
  });
  socket.on("error", (error) => {
    if (!isAnswered) listener.failure(error);
    isAnswered = true;
  });

  return () => {
    isAnswered = true;
    socket.terminate();
  };
}
