import { once } from "node:events";
import http, { type IncomingHttpHeaders, type IncomingMessage } from "node:http";
import net from "node:net";
import { type ClientOptions, WebSocket } from "ws";
import { PROMPT_CLOSE } from "../../cli/agent/edge-socket.ts";

export interface VisitOptions {
  method?: string;
  headers?: Record<string, string | string[]>;
  body?: string | Uint8Array;
  /** Sent as it is, in place of the URL's. */
  path?: string;
  agent?: http.Agent;
}

export interface Answer {
  status: number;
  statusText: string;
  headers: IncomingHttpHeaders;
  body: Buffer;
  text: string;
  // oxlint-disable-next-line typescript/no-explicit-any -- tests assert on its shape
  readonly json: any;
}

/** Starts a request to loopback, whatever the URL's host. The caller ends it. */
export function begin(url: string, options: VisitOptions = {}): http.ClientRequest {
  const { host, port, pathname, search } = new URL(url);
  return http.request({
    host: "127.0.0.1",
    port,
    method: options.method,
    path: options.path ?? pathname + search,
    headers: { host, ...options.headers },
    agent: options.agent ?? false,
    maxHeaderSize: 256 * 1024,
  });
}

export function responseTo(request: http.ClientRequest): Promise<IncomingMessage> {
  return new Promise((resolve, reject) => request.on("response", resolve).on("error", reject));
}

/** Resolves with the response's head, and leaves its body to the caller. */
export function open(url: string, options: VisitOptions = {}): Promise<IncomingMessage> {
  return responseTo(begin(url, options).end(options.body));
}

export async function read(response: IncomingMessage): Promise<Answer> {
  const body = Buffer.concat(await response.toArray());
  return {
    status: response.statusCode ?? 0,
    statusText: response.statusMessage ?? "",
    headers: response.headers,
    body,
    get text() {
      return body.toString();
    },
    get json() {
      return JSON.parse(body.toString());
    },
  };
}

export async function visit(url: string, options: VisitOptions = {}): Promise<Answer> {
  return read(await open(url, options));
}

/** A WebSocket that keeps what it receives, so that a test cannot miss a message. */
export class RecordingSocket implements Disposable {
  readonly socket: WebSocket;
  readonly closed: Promise<{ code: number; reason: string }>;
  readonly #messages: (string | Buffer)[] = [];

  constructor(socket: WebSocket) {
    this.socket = socket;
    socket.on("message", (data: Buffer, isBinary) =>
      this.#messages.push(isBinary ? data : data.toString()),
    );
    socket.on("error", () => {});
    this.closed = new Promise((resolve) => {
      socket.on("close", (code, reason) => resolve({ code, reason: reason.toString() }));
    });
  }

  async next(): Promise<string | Buffer> {
    for (;;) {
      const message = this.#messages.shift();
      if (message !== undefined) return message;
      const closing = this.closed.then(({ code, reason }) => {
        if (this.#messages.length === 0) throw new Error(`The socket closed: ${code} ${reason}`);
      });
      await Promise.race([once(this.socket, "message"), closing]);
    }
  }

  [Symbol.dispose](): void {
    this.socket.terminate();
  }
}

export function dialSocket(
  url: string,
  protocols: string[] = [],
  options: ClientOptions = {},
): WebSocket {
  return new WebSocket(url, protocols, {
    perMessageDeflate: false,
    ...PROMPT_CLOSE,
    createConnection: () => net.connect(Number(new URL(url).port), "127.0.0.1"),
    ...options,
  });
}

export async function openSocket(...args: Parameters<typeof dialSocket>): Promise<RecordingSocket> {
  const recording = new RecordingSocket(dialSocket(...args));
  await once(recording.socket, "open");
  return recording;
}

/** The answer to a WebSocket handshake that is expected to be refused. */
export async function refusedSocket(...args: Parameters<typeof dialSocket>): Promise<Answer> {
  const socket = dialSocket(...args);
  const [, response] = await once(socket, "unexpected-response");
  const answer = await read(response);
  socket.on("error", () => {}).terminate();
  return answer;
}
