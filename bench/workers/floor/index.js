// The least that any design with a Worker and an object can cost: no lookup, no agent.
import { DurableObject } from "cloudflare:workers";

const BODY = new Uint8Array(1024);

export class Tunnel extends DurableObject {
  fetch() {
    return new Response(BODY);
  }
}

export class Journal extends DurableObject {}
export class Keeper extends DurableObject {}
export class Presence extends DurableObject {}
export class Site extends DurableObject {}

export default { fetch: (request, env) => env.TUNNEL.getByName("floor").fetch(request) };
