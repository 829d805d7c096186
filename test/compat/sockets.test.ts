import { spawn } from "node:child_process";
import { randomBytes } from "node:crypto";
import { once } from "node:events";
import { chmodSync, globSync, mkdirSync, readFileSync, writeFileSync } from "node:fs";
import https from "node:https";
import { join } from "node:path";
import { expect, test } from "vitest";
import { freePort, listen } from "../harness/app.ts";
import { makeCertificates } from "../harness/certificates.ts";
import { cleanEnvironment, CLI_PATH } from "../harness/cli.ts";
import { ADMIN_TOKEN } from "../harness/edge.ts";
import { FaultyLink } from "../harness/faulty-link.ts";
import { edgeForFile } from "../harness/file-edge.ts";
import { scratchDirectory } from "../harness/scratch.ts";
import { connect, freeRange, offer } from "../peers/harness.ts";
import { runProgram, startService } from "./harness/services.ts";

const first = await freeRange(3);
const edge = await edgeForFile({
  TCP_PORTS: `${first}`,
  UDP_PORTS: `${first + 1}`,
  TLS_PORT: `${first + 2}`,
});
const isRoot = process.getuid?.() === 0;

test("psql reaches PostgreSQL through connect, p2p and a raw port", async () => {
  using folder = scratchDirectory();
  chmodSync(folder.path, 0o777);
  const [bin = ""] = globSync("/usr/lib/postgresql/*/bin");
  // PostgreSQL refuses to run as root.
  const asUser = { cwd: folder.path, ...(isRoot && { uid: 65_534, gid: 65_534 }) };
  const port = await freePort();
  await runProgram(
    join(bin, "initdb"),
    ["-D", "data", "-U", "tester", "-A", "trust", "--no-sync"],
    asUser,
  );
  await using _postgres = await startService(
    join(bin, "postgres"),
    ["-D", "data", "-h", "127.0.0.1", "-p", port, "-k", ""],
    /ready to accept/,
    asUser,
  );

  await using tunnel = await offer(edge, "tcp", port, { args: ["--public"] });
  await using sealed = await offer(edge, "p2p", port);
  await using peer = await connect(edge, tunnel.name);
  await using sealedPeer = await connect(edge, [
    "p2p",
    "0",
    "--peer",
    sealed.name,
    "--secret",
    sealed.online.secret,
  ]);
  for (const via of [peer.port, sealedPeer.port, tunnel.rawPort]) {
    const rows = await runProgram(join(bin, "psql"), [
      "-XAt",
      "-h",
      "127.0.0.1",
      "-p",
      via,
      "-U",
      "tester",
      "postgres",
      "-c",
      "SELECT generate_series(1, 100000)",
    ]);
    expect(
      rows
        .trim()
        .split("\n")
        .map(Number)
        .reduce((sum, row) => sum + row),
    ).toBe(5_000_050_000);
  }
});

test("ssh and scp work by ProxyCommand, and a session outlasts a cut of the agent's link", async () => {
  using folder = scratchDirectory();
  const at = (name: string) => join(folder.path, name);
  for (const key of ["host", "user"])
    await runProgram("ssh-keygen", ["-q", "-t", "ed25519", "-N", "", "-f", at(key)]);
  if (isRoot) mkdirSync("/run/sshd", { recursive: true });
  const port = await freePort();
  const settings = [
    `ListenAddress=127.0.0.1:${port}`,
    `AuthorizedKeysFile=${at("user.pub")}`,
    "StrictModes=no",
    "PidFile=none",
    "Subsystem=sftp internal-sftp",
  ];
  await using _sshd = await startService(
    "/usr/sbin/sshd",
    ["-De", "-f", "/dev/null", "-h", at("host"), ...settings.flatMap((each) => ["-o", each])],
    /listening/,
  );
  await using link = await FaultyLink.to(edge.port);
  await using _tunnel = await offer(edge, "tcp", port, { via: link, args: ["--subdomain", "box"] });

  writeFileSync(at("known"), `box ${readFileSync(at("host.pub"), "utf8")}`);
  const proxy = `ProxyCommand='${process.execPath}' '${CLI_PATH}' connect %h --stdio`;
  const options = [
    "-F",
    "/dev/null",
    "-i",
    at("user"),
    "-o",
    `UserKnownHostsFile=${at("known")}`,
    "-o",
    "BatchMode=yes",
    "-o",
    proxy,
  ];
  const env = {
    ...cleanEnvironment(),
    TUNNEL_HOME: folder.path,
    TUNNEL_SERVER: edge.server,
    TUNNEL_TOKEN: ADMIN_TOKEN,
  };
  const file = randomBytes(30 * 2 ** 20);
  writeFileSync(at("sent"), file);
  await runProgram("scp", [...options, at("sent"), `box:${at("there")}`], { env });
  await runProgram("scp", [...options, `box:${at("there")}`, at("back")], { env });
  expect(readFileSync(at("back")).equals(file)).toBe(true);

  const ssh = spawn("ssh", [...options, "box", "cat; exit 7"], { env });
  for (const word of ["before", "after", "and again"]) {
    ssh.stdin.write(word);
    expect(String((await once(ssh.stdout, "data"))[0])).toBe(word);
    link.cut();
  }
  ssh.stdin.end();
  expect((await once(ssh, "exit"))[0]).toBe(7);
});

test("dig asks a DNS server through connect and through a raw port", async () => {
  const port = await freePort();
  const alone = [
    "--no-daemon",
    "--conf-file=/dev/null",
    "--no-resolv",
    "--no-hosts",
    "--bind-interfaces",
    "--listen-address=127.0.0.1",
  ];
  await using _dnsmasq = await startService(
    "/usr/sbin/dnsmasq",
    [...alone, `--port=${port}`, "--address=/app.test/192.0.2.7"],
    /started/,
  );
  const tunnel = await offer(edge, "udp", port, { args: ["--public"] });
  await using _agent = tunnel.cli;
  await using peer = await connect(edge, tunnel.name);
  for (const via of [peer.port, peer.port, tunnel.rawPort])
    expect(
      await runProgram("dig", [
        "-r",
        "@127.0.0.1",
        "-b",
        "127.0.0.1",
        "-p",
        via,
        "+short",
        "+tries=1",
        "app.test",
      ]),
    ).toBe("192.0.2.7\n");
});

test("curl checks the app's own certificate through TLS passthrough", async () => {
  using folder = scratchDirectory();
  const { ca, server } = await makeCertificates("Apps", "secure.localhost");
  writeFileSync(join(folder.path, "ca.pem"), ca);
  await using app = await listen(
    https.createServer(server, ({ headers }, response) => response.end(headers.host)),
  );
  await using tunnel = await offer(edge, "tcp", app.port, {
    args: ["--subdomain", "secure", "--public", "--tls-passthrough"],
  });
  const url = tunnel.online.url.replace("tls:", "https:");
  expect(
    await runProgram("curl", ["-qsS", "--ipv4", "--cacert", join(folder.path, "ca.pem"), url]),
  ).toBe(new URL(url).host);
});
