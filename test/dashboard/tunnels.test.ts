import { readFileSync } from "node:fs";
import { mkdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { gzipSync } from "node:zlib";
import { parse as parsePlist } from "plist";
import { describe, expect, test } from "vitest";
import { VERSION } from "../../cli/base/version.ts";
import { appServer, listen } from "../harness/app.ts";
import { hasBrowser } from "../harness/browser.ts";
import { Cli, runCli } from "../harness/cli.ts";
import { signedIn } from "../harness/cookie-jar.ts";
import { ADMIN_TOKEN, TestEdge } from "../harness/edge.ts";
import { edgeForFile } from "../harness/file-edge.ts";
import { ROOT, scratchDirectory } from "../harness/scratch.ts";
import { openTunnel, startAgent } from "../harness/tunnel.ts";
import { addUser } from "../harness/users.ts";
import { visit } from "../harness/visitor.ts";
import { connect, dial, echo, offer, tcpApp } from "../peers/harness.ts";
import { dashboardsForFile } from "./harness.ts";

const edge = await edgeForFile();
const open = dashboardsForFile();
const hello = (request, response) =>
  response.writeHead(request.url === "/boom" ? 500 : 200).end("hello");

test("the dashboard's files are on the control host only, behind a strict policy", async () => {
  const jar = await signedIn(edge.server, ADMIN_TOKEN);
  const { text, headers } = await jar.navigate(`${edge.server}/tunnels`);
  expect(headers["content-security-policy"]).toMatch(
    /^default-src 'none'; script-src \S+\/assets\/;/,
  );
  expect(headers["content-security-policy"]).not.toMatch(/unsafe|'self'|\*/);
  const script = /src="([^"]+)"/.exec(text)?.[1];
  expect((await visit(edge.server + script)).headers["cache-control"]).toContain("immutable");
  await using tunnel = await openTunnel(edge, hello);
  for (const path of ["/", script, "/index.html"])
    expect((await visit(tunnel.url + path)).text).toBe("hello");
  for (const path of ["/assets/..%2f..%2fpackage.json", "/assets/none.js", "/nothing"])
    expect((await visit(edge.server, { path })).status).toBe(404);
});

describe.runIf(hasBrowser())("in the dashboard", () => {
  test("a newcomer's checklist ticks itself off, from under 200 kB and with no polling", async () => {
    const user = await addUser(edge, "newcomer");
    await using dashboard = await open(edge, user.token);
    const { page } = dashboard;
    await dashboard.sees("Names under localhost reach this edge.");
    await dashboard.check("start");
    const loaded = await page.evaluate<string[]>(
      "performance.getEntriesByType('resource').map(({ name }) => new URL(name).pathname)",
    );
    const files = ["/index.html", ...loaded.filter((path) => path.startsWith("/assets/"))];
    const sizes = files.map(
      (path) => gzipSync(readFileSync(join(ROOT, "dist/assets", path))).length,
    );
    expect(sizes.reduce((sum, size) => sum + size)).toSatisfy(
      (bytes) => bytes > 50_000 && bytes < 200_000,
    );

    await page.clock.install();
    await dashboard.go("/tunnels");
    await dashboard.sees("No tunnels yet");
    await dashboard.check("tunnels-empty");
    const requested: string[] = [];
    page.on("request", (request) => requested.push(request.url()));
    await page.clock.runFor(29_000);
    await page.evaluate("fetch('/api/status')");
    expect(requested).toEqual([`${edge.server}/api/status`]);

    await dashboard.link("Get started");
    await using tunnel = await openTunnel(edge, hello, { env: user.env });
    await dashboard.sees(`${tunnel.name} has connected.`);
    await page.route("**/tunnel--wildcard--probe.*/**", (route) => route.abort());
    await page.reload();
    await dashboard.sees("AAAA  *.localhost  100::");
  });

  test(
    "a tunnel is created, served by its command, charted, guarded, closed and deleted",
    { tags: ["long"] },
    async () => {
      const user = await addUser(edge, "builder");
      await using dashboard = await open(edge, user.token, "/tunnels");
      const { page } = dashboard;
      await using app = await listen(appServer(hello));
      await dashboard.ask(
        "New tunnel",
        { Name: "not a name", "Local port": String(app.port), Region: "weur" },
        "Create",
      );
      await dashboard.sees("must be letters, digits and inner hyphens");
      await dashboard.check("new-tunnel");
      await dashboard.enter({ Name: "shop" });
      await dashboard.press("Create");
      await dashboard.ask("Create token", {}, "Create token");
      const token = await dashboard.secret();

      await dashboard.press("Copy");
      const [, flag, client, ...words] = (await dashboard.clipboard()).split(" ");
      expect(flag).toBe("--allow-remote=root");
      expect(client).toBe(`${edge.server}/cli.tgz`);
      await using agent = new Cli([...words, "--json"], { env: { TUNNEL_TOKEN: token } });
      const { url } = await agent.next("online");
      await dashboard.sees(/^online$/);
      for (const path of ["/", "/", "/boom"]) await visit(url + path);
      await page.getByRole("img", { name: "Errors over time, at most 1" }).waitFor();
      await dashboard.sees("Western Europe");
      await dashboard.sees(`${VERSION} · 1 connection`);
      await dashboard.check("tunnel");

      using folder = scratchDirectory();
      const download = async (kind) => {
        const [file] = await Promise.all([page.waitForEvent("download"), dashboard.press(kind)]);
        await file.saveAs(join(folder.path, file.suggestedFilename()));
        return readFileSync(join(folder.path, file.suggestedFilename()), "utf8");
      };
      const command = `exec tunnel ${words.join(" ")}`;
      expect(await download("systemd unit")).toContain(`ExecStart=/bin/sh -lc "${command}"`);
      expect(parsePlist(await download("launchd plist"))).toMatchObject({
        ProgramArguments: ["/bin/sh", "-lc", command],
      });
      await download("tunnels.yaml");
      expect((await runCli(["start", "--check"], { cwd: folder.path })).stdout).toContain("shop");

      await dashboard.link("Hostnames");
      await dashboard.ask("Add hostname", { Hostname: "store" }, "Add");
      await dashboard.sees("Alias");
      await dashboard.ask("Add hostname", { Hostname: "shop.example.org" }, "Add");
      await dashboard.sees("Awaiting approval");
      await dashboard.check("hostnames");
      expect((await visit(url.replace("shop", "store"))).text).toBe("hello");

      await dashboard.link("Access");
      await dashboard.enter({ Password: "open-sesame", "Public paths": "/health, /hooks" });
      await dashboard.press("Save rules");
      await dashboard.sees("Remove the password");
      await dashboard.check("access");
      expect((await visit(url)).status).toBe(401);
      expect((await visit(`${url}/health`)).status).toBe(200);

      await dashboard.link("Overview");
      await dashboard.ask("Edit", { Description: "The storefront" }, "Save");
      await dashboard.ask("Rotate token", {}, "Rotate token");
      expect(await dashboard.secret()).not.toBe(token);
      expect(await agent.exited).toBe(1);

      await using again = startAgent(edge, app.port, {
        env: user.env,
        args: ["--subdomain", "shop"],
      });
      await dashboard.link("Tunnels");
      await dashboard.sees(/^online$/);
      await dashboard.check("tunnels");
      await dashboard.link("shop");
      await dashboard.ask("Close", {}, "Close");
      expect(await again.exited).toBe(1);
      await dashboard.press("Disable");
      await dashboard.sees(/^disabled$/);
      await dashboard.ask("Delete", {}, "Delete");
      await dashboard.sees("No tunnels yet");
    },
  );

  test("a TCP tunnel is created, granted, and shows its peers", { tags: ["long"] }, async () => {
    const [user, guest] = [await addUser(edge, "operator"), await addUser(edge, "guest")];
    await using dashboard = await open(edge, user.token, "/tunnels");
    await dashboard.ask(
      "New tunnel",
      { Name: "db", Protocol: "tcp", "Local port": "5432" },
      "Create",
    );
    await dashboard.sees(/cli.tgz tcp 5432 --subdomain db/);
    await dashboard.link("Access");
    await dashboard.ask("Add grant", { Holder: "guest" }, "Add");
    await dashboard.sees("Withdraw");
    await dashboard.check("grants");

    await using app = await tcpApp(echo);
    await using _tunnel = await offer(edge, "tcp", app.port, {
      env: user.env,
      args: ["--subdomain", "db"],
    });
    await using peer = await connect(edge, "db", { env: guest.env });
    await dashboard.link("Overview");
    using socket = dial(peer.port);
    await socket.say("hello");
    await dashboard.sees("5 B in, 5 B out");
    await dashboard.check("peers");
  });

  test("a site is uploaded, and a redirect is added", { tags: ["long"] }, async () => {
    const user = await addUser(edge, "publisher");
    await using dashboard = await open(edge, user.token, "/sites");
    using folder = scratchDirectory();
    mkdirSync(join(folder.path, "my docs"));
    for (const path of ["index.html", "my docs/café.txt", ".env"])
      writeFileSync(join(folder.path, path), path);
    await dashboard.press("New site");
    await dashboard.page.getByLabel("Folder").setInputFiles(folder.path);
    await dashboard.enter({ Name: "manual" });
    await dashboard.check("new-site");
    await dashboard.press("Deploy");
    await dashboard.sees("Uploaded 2 of 2 files");
    await dashboard.sees("Skipped 1 dotfile");
    await dashboard.press("Done");
    await dashboard.check("sites");
    expect((await visit(`http://manual.localhost:${edge.port}/my docs/café.txt`)).text).toBe(
      "my docs/café.txt",
    );

    await dashboard.link("Redirects");
    await dashboard.ask("New redirect", { From: "help", To: "help" }, "Save");
    await dashboard.sees("would make a loop");
    await dashboard.enter({ To: "manual", Status: "308" });
    await dashboard.press("Save");
    await dashboard.sees(`http://manual.localhost:${edge.port}/`);
    await dashboard.check("redirects");
    expect((await visit(`http://help.localhost:${edge.port}`)).status).toBe(308);

    await dashboard.link("Sites");
    await dashboard.link("manual");
    await dashboard.ask("Delete", {}, "Delete");
    await dashboard.sees("No sites yet");
  });

  test(
    "an outage is shown and mends itself, and a stale cookie is renewed",
    { tags: ["long"] },
    async () => {
      await using own = await TestEdge.start();
      await using dashboard = await open(own, ADMIN_TOKEN, "/tunnels");
      await dashboard.sees("No tunnels yet");
      await own.sql("UPDATE sessions SET refreshed_at = 0");
      await own.stop();
      await dashboard.link("Tokens");
      await dashboard.sees("Reconnecting…");
      await dashboard.sees("The edge cannot be reached.");
      await dashboard.check("outage");
      await own.resume();
      await own.api("POST", "/api/tokens", { label: "made meanwhile" });
      await dashboard.sees("made meanwhile");
    },
  );
});
