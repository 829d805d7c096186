import http, { type ClientRequest } from "node:http";
import { headerValue, type ResponseHead } from "../../../protocol/heads.ts";
import { codeOf } from "../../base/failure.ts";
import type { Abort, AppListener, AppRequest } from "./app.ts";
import { usesConnectionAuth } from "./connection-auth.ts";
import type { Dial } from "./dial.ts";
import { describeResponse, startRequest } from "./http1-request.ts";
import type { PooledConnection } from "./pooled-connection.ts";
import { ReadPool } from "./read-pool.ts";
import { WritePool } from "./write-pool.ts";

const IDEMPOTENT = new Set(["GET", "HEAD", "OPTIONS", "TRACE", "PUT", "DELETE"]);

/**
 * Leaves each request waiting for a connection from our own pools, because Node's pool cannot choose
 * one by its age. Every request says keep-alive, or an early response would end its upload.
 */
class WithoutPool extends http.Agent {
  addRequest(): void {}
}
const WITHOUT_POOL = new WithoutPool({ keepAlive: true });

/**
 * Sends requests to an app over HTTP/1.1.
 *
 * An app may close an idle connection just as a request is sent on it, and nobody can tell whether
 * the request ran. A read, which here is any request that is safe to repeat, is then sent again. A
 * write never is, so it has a more careful pool.
 */
export class Http1Client {
  readonly #reads: ReadPool;
  readonly #writes: WritePool;

  constructor(dial: Dial) {
    this.#reads = new ReadPool(dial);
    this.#writes = new WritePool(dial);
  }

  send(request: AppRequest, listener: AppListener): Abort {
    const isRead = IDEMPOTENT.has(request.method) && !request.body;
    return isRead ? this.#read(request, listener) : this.#write(request, listener);
  }

  close(): void {
    this.#reads.close();
    this.#writes.close();
  }

  #read(request: AppRequest, listener: AppListener, mayReuse = true): Abort {
    const outgoing = startRequest(request, WITHOUT_POOL);
    const idle = mayReuse ? this.#reads.takeIdle() : undefined;
    const connection = idle ?? this.#reads.open();
    let abort = this.#exchange(outgoing, connection, {
      response(response) {
        connection.isReusable = allowsAnother(response, connection);
        listener.response(response);
      },
      failure: (error) => {
        const lostRace = idle && /ECONNRESET|EPIPE/.test(codeOf(error) ?? "");
        if (lostRace) abort = this.#read(request, listener, false);
        else listener.failure(error);
      },
    });
    return () => abort();
  }

  #write(request: AppRequest, listener: AppListener): Abort {
    const outgoing = startRequest(request, WITHOUT_POOL);
    let abort: Abort | undefined;
    let isWanted = true;
    const sendOn = (connection: PooledConnection): void => {
      abort = this.#exchange(outgoing, connection, {
        response(response) {
          connection.isReusable =
            outgoing.writableEnded && invitesWrite(response) && allowsAnother(response, connection);
          listener.response(response);
        },
        failure: (error) => {
          if (connection.requests > 1) this.#writes.distrust();
          listener.failure(error);
        },
      });
    };
    this.#writes.take(() => isWanted, sendOn);
    return () => {
      isWanted = false;
      abort?.();
    };
  }

  /** Gives a request its connection. The listener hears of one outcome, or of none after an abort. */
  #exchange(
    outgoing: ClientRequest,
    connection: PooledConnection,
    listener: Omit<AppListener, "upgrade">,
  ): Abort {
    const timer = connection.requests === 1 ? this.#writes.timeFirstAnswer() : undefined;
    let isSettled = false;
    const settle = (): void => {
      isSettled = true;
      clearTimeout(timer);
    };
    const fail = (error: Error): void => {
      if (isSettled) return;
      settle();
      listener.failure(error);
    };
    outgoing.on("response", (response) => {
      settle();
      listener.response(describeResponse(response));
    });
    outgoing.on("error", fail);
    outgoing.on("close", () => isSettled || fail(new Error("the connection closed")));
    outgoing.onSocket(connection.socket);
    return () => {
      settle();
      outgoing.destroy();
    };
  }
}

/** Node itself acts on `Connection: close`, on HTTP/1.0, and on a body that has no length. */
function allowsAnother({ headers }: ResponseHead, connection: PooledConnection): boolean {
  // The app may take the next request on this connection for the same user's.
  if (usesConnectionAuth(headers)) return false;
  const limits = headerValue(headers, "keep-alive") ?? "";
  const seconds = Number(/\btimeout=(\d+)/i.exec(limits)?.[1] ?? Infinity);
  const maxRequests = Number(/\bmax=(\d+)/i.exec(limits)?.[1] ?? Infinity);
  return seconds > 1 && connection.requests < maxRequests;
}

/**
 * HTTP/1.1 implies keep-alive, but a simple server that does not say so may never read a second
 * request, or may take an unread body for its start. Any server may leave a refused body unread.
 */
function invitesWrite({ status, headers }: ResponseHead): boolean {
  return status < 400 && /keep-alive/i.test(headerValue(headers, "connection") ?? "");
}
