// The agent of workers/bare-relay. Its arguments are the edge's port and the app's.
import { Agent, request } from "node:http";
import { WebSocket } from "ws";
import { pack, type Parcel, unpack } from "./workers/bare-relay/parcels.js";

interface RequestHead {
  id: number;
  method: string;
  url: string;
  headers: [string, string][];
}

const [edgePort, port] = process.argv.slice(2);
const edge = new WebSocket(`ws://127.0.0.1:${edgePort}/agent`, { perMessageDeflate: false });
const agent = new Agent({ keepAlive: true });
const unsent: Parcel<object>[] = [];

function relay({ head: { id, method, url, headers }, body }: Parcel<RequestHead>): void {
  const options = { agent, host: "127.0.0.1", port, method, path: new URL(url).pathname };
  const outgoing = request({ ...options, headers: headers.flat() }, (response) => {
    const chunks: Buffer[] = [];
    response.on("data", (chunk: Buffer) => chunks.push(chunk));
    response.on("end", () => {
      const head = { id, status: response.statusCode, headers: response.headers };
      if (unsent.push({ head, body: Buffer.concat(chunks) }) === 1)
        setImmediate(() => edge.send(pack(unsent.splice(0))));
    });
  });
  outgoing.end(body);
}

edge.on("message", (message: Buffer) => {
  for (const parcel of unpack<RequestHead>(message)) relay(parcel);
});
