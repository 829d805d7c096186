// The least that a relay through an object's WebSocket can cost. It has no names, access check,
// flow control, resuming or history.
import { DurableObject } from "cloudflare:workers";
import { pack, unpack } from "./parcels.js";

const NO_BODY = new Uint8Array();

export class Tunnel extends DurableObject {
  #agent;
  #lastId = 0;
  #unsent = [];
  #waiting = new Map();

  async fetch(request) {
    const { method, url } = request;
    if (url.endsWith("/agent")) return this.#attach();
    const body = method === "GET" ? NO_BODY : await request.bytes();
    const head = { id: ++this.#lastId, method, url, headers: [...request.headers] };
    if (this.#unsent.push({ head, body }) === 1)
      setTimeout(() => this.#agent?.send(pack(this.#unsent.splice(0))), 0);
    return new Promise((resolve) => this.#waiting.set(head.id, resolve));
  }

  webSocketMessage(_socket, message) {
    for (const { head, body } of unpack(new Uint8Array(message))) {
      this.#waiting.get(head.id)(new Response(body, head));
      this.#waiting.delete(head.id);
    }
  }

  #attach() {
    const { 0: webSocket, 1: agent } = new WebSocketPair();
    this.ctx.acceptWebSocket(agent);
    this.#agent = agent;
    this.#agent.send(pack(this.#unsent.splice(0)));
    return new Response(null, { status: 101, webSocket });
  }
}

export class Journal extends DurableObject {}
export class Keeper extends DurableObject {}
export class Presence extends DurableObject {}
export class Site extends DurableObject {}

export default { fetch: (request, env) => env.TUNNEL.getByName("relay").fetch(request) };
