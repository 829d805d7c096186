import { describe, expect, test } from "vitest";
import { packMessage } from "../protocol/frames.ts";
import { CLOSE } from "../protocol/handshake.ts";
import { KiB, MiB } from "../protocol/limits.ts";
import { mirror } from "./harness/app.ts";
import { edgeForFile } from "./harness/file-edge.ts";
import { connectArguments, RawAgent } from "./harness/raw-agent.ts";
import { REQUEST } from "./harness/simulated-link.ts";
import { openTunnel } from "./harness/tunnel.ts";
import { refusedSocket, visit } from "./harness/visitor.ts";

const edge = await edgeForFile();
const head = (stream, fields = {}) =>
  ({
    type: "head",
    stream,
    head: { status: 200, statusText: "", headers: [], ...fields },
  }) as const;
const data = (stream, size) =>
  ({ type: "data", stream, bytes: new Uint8Array(size), boundary: undefined }) as const;
const claim = async () => (await edge.api("POST", "/api/tunnels/claim", {})).json;

describe("an agent that breaks the protocol", () => {
  const offences: Record<string, (agent: RawAgent, stream: number) => void> = {
    "truncated frame": (agent) => agent.connection.socket.send(Buffer.from("nonsense")),
    "unexpected text message": (agent) => agent.connection.socket.send("hello"),
    "message too large": (agent) => agent.connection.socket.send(Buffer.alloc(2 * MiB)),
    "malformed JSON payload": (agent, stream) => agent.send(head(stream, { status: "fine" })),
    "unexpected data frame": (agent, stream) => agent.send(data(stream, 1)),
    "unexpected head frame": (agent, stream) => agent.send(head(stream), head(stream)),
    "unexpected open frame": (agent) => agent.send({ type: "open", stream: 99, head: REQUEST }),
    // A response that opens beside another is lent less than this, which just fits in a message.
    "credit exceeded": (agent, stream) => agent.send(head(stream), data(stream, MiB - KiB)),
    "acknowledged more than was sent": (agent) => agent.send({ type: "ack", offset: 2 ** 40 }),
  };

  test("loses its own connection, while the rest of its pool serves on", async () => {
    const held = Promise.withResolvers<() => void>();
    await using tunnel = await openTunnel(
      edge,
      (_request, response) => held.resolve(() => response.end("unharmed")),
      { args: ["--pool"] },
    );
    // This keeps the honest agent the busier one, so that the others get the next request.
    const bystander = visit(tunnel.url);
    const answer = await held.promise;

    for (const [reason, offend] of Object.entries(offences)) {
      using agent = await RawAgent.connect(edge, tunnel.id, { pool: true });
      const victim = visit(tunnel.url);
      offend(agent, (await agent.next("open")).stream);
      expect(await agent.connection.closed).toEqual({ code: CLOSE.broken, reason });
      expect((await victim).headers["tunnel-error"]).toBe("offline");
    }
    answer();
    expect((await bystander).text).toBe("unharmed");
  });

  test("cannot answer a request that went to another agent", async () => {
    const held = Promise.withResolvers<() => void>();
    await using tunnel = await openTunnel(
      edge,
      (_request, response) => held.resolve(() => response.end("genuine")),
      { args: ["--pool"] },
    );
    const visiting = visit(tunnel.url);
    const answer = await held.promise;
    using agent = await RawAgent.connect(edge, tunnel.id, { pool: true });
    agent.send(head(1), data(1, 5), { type: "end", stream: 1 }, { type: "ping" });
    await agent.next("ack");
    answer();
    expect((await visiting).text).toBe("genuine");
  });
});

test("a response that HTTP does not allow costs that request alone", async () => {
  const tunnel = await claim();
  using agent = await RawAgent.connect(edge, tunnel.id);
  const answerWith = async (fields) => {
    const visiting = visit(tunnel.url);
    const { stream } = await agent.next("open");
    agent.connection.socket.send(
      packMessage([{ code: 0x7f, flags: 0, stream, payload: [Buffer.from("future")], length: 6 }]),
    );
    agent.send(head(stream, fields), data(stream, 2), { type: "end", stream });
    return visiting;
  };
  for (const fields of [
    { status: 101 },
    { status: 600 },
    { statusText: "OK\r\nx-planted: 1" },
    { headers: [["x-split", "a\r\nx-planted: 1"]] },
    { headers: [["bad name", "1"]] },
    { headers: [["content-length", "1"]] },
  ]) {
    expect((await answerWith(fields)).headers["tunnel-error"]).toBe("bad_response");
  }
  expect((await answerWith({})).body).toEqual(Buffer.alloc(2));
});

test("a resume from a false offset is refused, and leaves the session as it was", async () => {
  const tunnel = await claim();
  const hello = { session: "a-known-session" };
  using agent = await RawAgent.connect(edge, tunnel.id, hello);
  const refused = await refusedSocket(
    ...connectArguments(edge, tunnel.id, { ...hello, received: 5 }),
  );
  expect(refused.status).toBe(409);
  expect(refused.json.error.code).toBe("session_lost");
  agent.send({ type: "ping" });
  expect(await agent.next("ack")).toEqual({ type: "ack", offset: 0 });
});

test("a visitor cannot pass for an agent", async () => {
  await using tunnel = await openTunnel(edge, mirror);
  const [, protocols, options] = connectArguments(edge, tunnel.id, { replace: true });
  const call = encodeURIComponent(
    JSON.stringify({
      hello: JSON.parse(decodeURIComponent(String(options?.headers?.["tunnel-hello"]))),
    }),
  );
  const answer = await refusedSocket(`${tunnel.url}/api/tunnels/${tunnel.id}/connect`, protocols, {
    headers: { "tunnel-call": call },
  });
  expect(answer.json.url).toBe(`/api/tunnels/${tunnel.id}/connect`);

  const direct = await refusedSocket(`http://call.invalid:${edge.port}/`, protocols, {
    headers: { host: "call.invalid", "tunnel-call": call },
  });
  expect(direct.headers["tunnel-error"]).toBe("unknown_tunnel");
});
