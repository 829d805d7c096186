import { decodeMessage } from "../../protocol/frames.ts";
import { appServer, echoMessages, mirror } from "../harness/app.ts";
import type { TestEdge } from "../harness/edge.ts";
import { openTunnel } from "../harness/tunnel.ts";
import { visit, openSocket } from "../harness/visitor.ts";
import { wiretap } from "../harness/wiretap.ts";
import { offer, connect, exchange, tcpApp, echo, udpSocket } from "../peers/harness.ts";

/** With bytes in hex, as JSON can hold them. */
export const framesIn = (hex: string) =>
  JSON.parse(
    JSON.stringify(decodeMessage(Uint8Array.from(Buffer.from(hex, "hex"))).frames, (_key, value) =>
      value instanceof Uint8Array ? Buffer.from(value).toString("hex") : value,
    ),
  );

/** Real conversations of every kind between the CLI and the edge. */
export async function recordWire(edge: TestEdge) {
  const wire = { handshakes: [] as object[], messages: [] as object[] };
  await using via = await wiretap(edge, ({ path, headers, bytes, from }) => {
    if (headers?.upgrade)
      wire.handshakes.push({
        route: path?.split("/").at(-1),
        subprotocol: headers["sec-websocket-protocol"],
        hello: headers["tunnel-hello"],
      });
    if (from && bytes)
      wire.messages.push({
        from,
        hex: bytes.toString("hex"),
        frames: framesIn(bytes.toString("hex")),
      });
  });
  {
    const app = appServer(
      (request, response) =>
        request.url === "/broken" ? response.destroy() : mirror(request, response),
      echoMessages,
    );
    await using tunnel = await openTunnel(edge, app, { via, args: ["--rate-limit", "600"] });
    await visit(`${tunnel.url}/hook?a=1`, { method: "POST", body: "héllo" });
    await visit(`${tunnel.url}/broken`, { method: "POST" });
    using socket = await openSocket(tunnel.url);
    for (const message of ["text", Buffer.from([0, 255])]) {
      socket.socket.send(message);
      await socket.next();
    }
    socket.socket.close(4001, "bye");
    await tunnel.idle();
  }
  await using tcp = await tcpApp(echo);
  using udp = await udpSocket((bytes) => bytes);
  for (const [protocol, { port }] of Object.entries({ tcp, udp })) {
    await using tunnel = await offer(edge, protocol, port, { via });
    await using peer = await connect(edge, tunnel.name, { via });
    using sender = await udpSocket();
    await (protocol === "tcp" ? exchange(peer.port, "bytes") : sender.ask("datagram", peer.port));
  }
  return wire;
}
