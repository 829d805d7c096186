import { randomBytes } from "node:crypto";
import { once } from "node:events";
import tls from "node:tls";
import { expect, test } from "vitest";
import { listen } from "../harness/app.ts";
import { makeCertificates } from "../harness/certificates.ts";
import { Cli, runCli } from "../harness/cli.ts";
import { edgeForFile } from "../harness/file-edge.ts";
import { scratchDirectory } from "../harness/scratch.ts";
import { dial, echo, exchange, freeRange, offer, start, tcpApp, udpSocket } from "./harness.ts";

const first = await freeRange(6);
const edge = await edgeForFile({
  TCP_PORTS: `${first}-${first + 1}`,
  UDP_PORTS: `${first}`,
  TLS_PORT: `${first + 2}`,
});
const PUBLIC = { args: ["--public"] };

test(
  "tunnel serve gives a public tunnel a port that it keeps, and a private one none",
  { tags: ["long"] },
  async () => {
    using home = scratchDirectory();
    const range = `${first + 3}-${first + 5}`;
    await using serve = new Cli(
      ["serve", "--port", "0", "--json", "--tcp-ports", range, "--udp-ports", range],
      { home: home.path },
    );
    await serve.next("ready");
    await using app = await tcpApp(echo);
    const urlOf = async (...words: string[]) => {
      await using agent = new Cli([...words, "--json"], { home: home.path });
      return (await agent.next("online")).url;
    };
    const tcp = (name, ...flags) => urlOf("tcp", String(app.port), "--subdomain", name, ...flags);
    expect(await tcp("a", "--public")).toEqual(`tcp://localhost:${first + 3}`);
    expect(await tcp("b", "--public")).toEqual(`tcp://localhost:${first + 4}`);
    expect(await tcp("a", "--public")).toEqual(`tcp://localhost:${first + 3}`);
    expect(await tcp("a")).toBe("tcp://a");
    expect(await urlOf("udp", "53", "--public")).toEqual(`udp://localhost:${first + 3}`);
    expect((await runCli(["serve", "--tcp-ports", "9-1"])).stderr).toContain("Give a range");
    expect(
      (await runCli(["tcp", "443", "--public", "--tls-passthrough"], { home: home.path })).stderr,
    ).toContain("no port for TLS passthrough");
  },
);

test(
  "a raw TCP port has half-close, hibernates, and passes to no stranger once its tunnel is private",
  { tags: ["long"] },
  async () => {
    await using app = await tcpApp(echo);
    await using tunnel = await offer(edge, "tcp", app.port, PUBLIC);
    const sent = randomBytes(20 * 2 ** 20);
    expect((await exchange(tunnel.rawPort, sent)).equals(sent)).toBe(true);
    const socket = dial(tunnel.rawPort);
    await socket.say("before");
    await tunnel.idle();
    await edge.evict(tunnel.id, "hibernate");
    expect(await socket.say("after")).toBe("after");

    const ended = once(socket, "end");
    await edge.api("PATCH", `/api/tunnels/${tunnel.id}`, { rules: { public: false } });
    await ended;
    expect(await exchange(tunnel.rawPort, "").catch(() => "")).toHaveLength(0);
  },
);

test(
  "a freed port goes to the next tunnel, and with none free the agent is told",
  { tags: ["long"] },
  async () => {
    // The first call creates the tables, when this test runs first.
    await edge.api("GET", "/api/tunnels");
    await edge.sql("UPDATE tunnels SET raw_port = NULL");
    await using app = await tcpApp((socket) => socket.end("old").resume());
    await using next = await tcpApp((socket) => socket.end("new").resume());
    const old = await offer(edge, "tcp", app.port, PUBLIC);
    await using _second = await offer(edge, "tcp", app.port, PUBLIC);
    await using third = start(edge, ["tcp", app.port, "--public"]);
    await third.printed(/no free raw port/);
    expect(String(await exchange(old.rawPort, ""))).toBe("old");
    await edge.api("DELETE", `/api/tunnels/${old.id}`);
    await old.cli[Symbol.asyncDispose]();
    await using tunnel = await offer(edge, "tcp", next.port, PUBLIC);
    expect(tunnel.rawPort).toEqual(old.rawPort);
    expect(String(await exchange(old.rawPort, ""))).toBe("new");
  },
);

test("a raw UDP port gives each sender a flow", async () => {
  using app = await udpSocket((bytes, port) => `${bytes.length} ${port}`);
  const tunnel = await offer(edge, "udp", app.port, PUBLIC);
  await using _agent = tunnel.cli;
  using one = await udpSocket();
  using other = await udpSocket();
  const [a, b, c] = [
    await one.ask("", first),
    await other.ask(Buffer.alloc(60_000), first),
    await one.ask("abc", first),
  ].map((answer) => String(answer).split(" "));
  expect(a?.[0]).toBe("0");
  expect(b?.[0]).toBe("60000");
  expect(c).toEqual(["3", a?.[1]]);
  expect(a?.[1] === b?.[1]).toBe(false);
});

test("one port serves several tunnels by their TLS names, and the apps do the TLS", async () => {
  const { ca, server } = await makeCertificates("Apps");
  await using stack = new AsyncDisposableStack();
  for (const name of ["first", "second", "hidden"]) {
    const { port } = stack.use(
      await listen(
        tls.createServer(server, (socket) => socket.end(`${name} ${socket.servername}`).resume()),
      ),
    );
    const args = [
      "--subdomain",
      name,
      ...(name === "hidden" ? [] : ["--public", "--tls-passthrough"]),
    ];
    const { online } = stack.use(await offer(edge, "tcp", port, { args }));
    expect(online.url).toBe(
      name === "hidden" ? "tcp://hidden" : `tls://${name}.localhost:${first + 2}`,
    );
  }
  const read = (servername) =>
    tls
      .connect({
        port: first + 2,
        host: "127.0.0.1",
        servername,
        ca,
        checkServerIdentity: () => undefined,
      })
      .toArray()
      .then(String, () => "");
  expect(
    await Promise.all(
      ["first.localhost", "SECOND.localhost", "hidden.localhost", "none.localhost", undefined].map(
        read,
      ),
    ),
  ).toEqual(["first first.localhost", "second SECOND.localhost", "", "", ""]);
  expect(await exchange(first + 2, "GET / HTTP/1.1\r\n\r\n").catch(() => "")).toHaveLength(0);
});
