import { randomUUID } from "node:crypto";
import {
  decodeMessage,
  encodeFrame,
  type Frame,
  type LinkFrame,
  type StreamFrame,
  packMessage,
} from "../../protocol/frames.ts";
import { encodeHello, type Hello, HELLO_HEADER, SUBPROTOCOL } from "../../protocol/handshake.ts";
import { ADMIN_TOKEN, type TestEdge } from "./edge.ts";
import { type dialSocket, openSocket, type RecordingSocket } from "./visitor.ts";

export function connectArguments(
  edge: TestEdge,
  tunnelId: string,
  hello: Partial<Hello> = {},
  token = ADMIN_TOKEN,
): Parameters<typeof dialSocket> {
  const defaults = {
    agent: randomUUID(),
    session: randomUUID(),
    version: "test",
    timeoutMs: 90_000,
  };
  const whole = { ...defaults, pool: false, replace: false, rules: {}, ...hello };
  const headers = { authorization: `Bearer ${token}`, [HELLO_HEADER]: encodeHello(whole) };
  return [`${edge.server}/api/tunnels/${tunnelId}/connect`, [SUBPROTOCOL], { headers }];
}

/** An agent that says exactly what the test tells it to. */
export class RawAgent implements Disposable {
  readonly connection: RecordingSocket;
  readonly #frames: Frame[] = [];
  #received = 0;

  private constructor(connection: RecordingSocket) {
    this.connection = connection;
  }

  static async connect(...args: Parameters<typeof connectArguments>): Promise<RawAgent> {
    return new RawAgent(await openSocket(...connectArguments(...args)));
  }

  send(...frames: (LinkFrame | StreamFrame)[]): void {
    this.connection.socket.send(packMessage(frames.map(encodeFrame)));
  }

  /** Makes it pass for alive. */
  answerPings(): this {
    this.connection.socket.on("message", () => this.send({ type: "ack", offset: 0 }));
    this.send({ type: "ack", offset: 0 });
    return this;
  }

  /** Answers each request with its head, and accepts WebSockets. It costs far less than a CLI. */
  serve(): this {
    this.connection.socket.on("message", (message: Buffer) => {
      const { frames, streamBytes } = decodeMessage(message);
      this.#received += streamBytes;
      const answers = frames.flatMap((frame): StreamFrame[] => {
        if (frame.type !== "open") return [];
        const { stream, head } = frame;
        if (head.kind === "websocket")
          return [{ type: "head", stream, head: { status: 101, statusText: "", headers: [] } }];
        const bytes = Buffer.from(
          JSON.stringify({ ...head, headers: Object.fromEntries(head.headers) }),
        );
        return [
          { type: "head", stream, head: { status: 200, statusText: "", headers: [] } },
          { type: "data", stream, bytes, boundary: undefined },
          { type: "end", stream },
        ];
      });
      if (frames.some(({ type }) => type !== "ack"))
        this.send({ type: "ack", offset: this.#received }, ...answers);
    });
    return this;
  }

  /** Skips to the next frame of that type. */
  async next<Type extends Frame["type"]>(type: Type): Promise<Frame & { type: Type }> {
    for (;;) {
      const frame = this.#frames.shift();
      if (frame?.type === type) return frame as Frame & { type: Type };
      if (!frame)
        this.#frames.push(...decodeMessage(Buffer.from(await this.connection.next())).frames);
    }
  }

  [Symbol.dispose](): void {
    this.connection.socket.close(1000);
  }
}
