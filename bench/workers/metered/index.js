// The production bundle, copied beside this file, with counters on what Cloudflare bills.
// Locally the Worker and its objects share an isolate, and so these counters.
import edge, { Tunnel as ProductionTunnel } from "./production.js";

export { Journal, Presence } from "./production.js";

const meter = { messages: 0, wakeUps: 0, d1Queries: 0, rowsWritten: 0 };

export class Tunnel extends ProductionTunnel {
  constructor(state, env) {
    meter.wakeUps++;
    const { kv } = state.storage;
    const put = kv.put.bind(kv);
    kv.put = (key, value) => {
      meter.rowsWritten++;
      put(key, value);
    };
    super(state, env);
  }

  webSocketMessage(socket, message) {
    meter.messages++;
    super.webSocketMessage(socket, message);
  }
}

export default {
  fetch(request, env, context) {
    if (request.url.endsWith("/meter")) return Response.json(meter);
    const DB = {
      batch: (statements) => env.DB.batch(statements),
      prepare(sql) {
        meter.d1Queries++;
        return env.DB.prepare(sql);
      },
    };
    return edge.fetch(request, { ...env, DB }, context);
  },
};
