import type { ExchangeSummary } from "../../protocol/api/history.ts";
import { CLOSE, HEARTBEAT } from "../../protocol/handshake.ts";
import { MiB } from "../../protocol/limits.ts";

/** A token is checked when it connects, so this is how long a revoked one could still listen. */
const TRUST_MS = 60_000;
const MAX_LISTENERS = 50;
const MAX_UNREAD_BYTES = 1 * MiB;

/** Hibernatable WebSockets that hear of each new or changed exchange. */
export class Feed {
  readonly #state: DurableObjectState;

  constructor(state: DurableObjectState) {
    this.#state = state;
    state.setWebSocketAutoResponse(
      new WebSocketRequestResponsePair(HEARTBEAT.request, HEARTBEAT.response),
    );
  }

  get hasListeners(): boolean {
    return this.#state.getWebSockets().length > 0;
  }

  accept(): Response {
    const listeners = this.#state.getWebSockets();
    // The oldest are the likeliest to be dead, and a live one just reconnects.
    const byAge = listeners.toSorted(
      (a, b) => a.deserializeAttachment() - b.deserializeAttachment(),
    );
    for (const socket of byAge.slice(0, Math.max(0, listeners.length + 1 - MAX_LISTENERS)))
      this.drop(socket);

    const { 0: webSocket, 1: socket } = new WebSocketPair();
    this.#state.acceptWebSocket(socket);
    socket.serializeAttachment(Date.now() + TRUST_MS);
    return new Response(null, { status: 101, webSocket });
  }

  /** One that is sent away instead reconnects, and finds what it missed in the list. */
  announce(summaries: ExchangeSummary[]): void {
    let message: string | undefined;
    for (const socket of summaries.length > 0 ? this.#state.getWebSockets() : []) {
      if (socket.readyState !== WebSocket.OPEN) continue;
      if (socket.deserializeAttachment() < Date.now() || socket.bufferedAmount > MAX_UNREAD_BYTES)
        this.drop(socket);
      else socket.send((message ??= JSON.stringify(summaries)));
    }
  }

  drop(socket: WebSocket): void {
    try {
      socket.close(CLOSE.dropped, "reconnect");
    } catch {}
  }
}
