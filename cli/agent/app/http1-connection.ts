import http from "node:http";
import type { Socket } from "node:net";
import type { Abort, AppConnection, AppListener, AppRequest } from "./app.ts";
import type { Dial } from "./dial.ts";
import { keepReadingAfterFailedWrite } from "./early-answer.ts";
import { describeResponse, startRequest } from "./http1-request.ts";

/**
 * One HTTP/1.1 connection that belongs to no pool. It has its own queue, so Node can hand its
 * socket only to a request that was sent here.
 */
export class Http1Connection extends http.Agent implements AppConnection {
  readonly #socket: Socket;
  readonly #dial: Dial;
  #hasSent = false;
  #isClosing = false;

  constructor(socket: Socket, dial: Dial) {
    super({ keepAlive: true, maxSockets: 1 });
    // A request gets the socket's errors too, and reports them.
    this.#socket = socket.on("error", () => {});
    this.#dial = dial;
  }

  get isOpen(): boolean {
    return !this.#isClosing && this.#socket.writable;
  }

  send(request: AppRequest, listener: AppListener): Abort {
    const outgoing = startRequest(request, this);
    if (request.body) outgoing.once("socket", keepReadingAfterFailedWrite);
    const isFirst = !this.#hasSent;
    this.#hasSent = true;
    let isAnswered = false;
    let isAborted = false;
    const fail = (error: Error): void => {
      if (!isAnswered && !isAborted) listener.failure(error);
      isAnswered = true;
    };
    outgoing.on("response", (response) => {
      isAnswered = true;
      const respond = (): void => {
        outgoing.off("finish", respond).off("close", respond);
        if (!isAborted) listener.response(describeResponse(response));
      };
      // The edge stops an upload at a 401. That would break the connection that the answer to a
      // challenge needs, so the response waits for the upload.
      if (isFirst && response.statusCode === 401 && !outgoing.writableEnded)
        outgoing.once("finish", respond).once("close", respond);
      else respond();
    });
    outgoing.on("error", fail);
    outgoing.on("close", () => fail(new Error("the connection closed")));
    return () => {
      isAborted = true;
      outgoing.destroy();
    };
  }

  closeWhenIdle(): void {
    this.#isClosing = true;
    const isIdle = !this.#hasSent || Object.keys(this.freeSockets).length > 0;
    if (!isIdle) return;
    this.#socket.destroy();
    this.destroy();
  }

  /** Node asks again only if the socket closes while a request is queued for it. */
  override createConnection(): Socket {
    return this.#socket.writable ? this.#socket : this.#dial();
  }

  override keepSocketAlive(): boolean {
    return !this.#isClosing;
  }
}
