import { describe, expect, test } from "vitest";
import { dashboardsForFile } from "../dashboard/harness.ts";
import { hasBrowser } from "../harness/browser.ts";
import { ADMIN_TOKEN, TestEdge } from "../harness/edge.ts";
import { historyOf, receiver, runAsAdmin } from "../harness/history.ts";
import { hasTerminal, Terminal } from "../harness/terminal.ts";
import { openTunnel } from "../harness/tunnel.ts";
import { visit } from "../harness/visitor.ts";
import { eventually } from "../harness/wait.ts";
import { SECRET, SENDERS } from "./providers.ts";

const WARNING = /Until .* 00:00 UTC.* unverified POSTs.*its share.* 100 rows.*history\.rowsPerDay/s;
const VERIFYING = { args: ["--verify", "stripe:/hook"], env: { TUNNEL_WEBHOOK_SECRET: SECRET } };

const openDashboard = dashboardsForFile();
const post = (url) => visit(url, { method: "POST", body: "junk" });
const setHistory = async (edge, history) =>
  expect((await edge.api("PATCH", "/api/settings", { history })).status).toBe(200);
const sheddingOf = async (edge, { id }) =>
  (await edge.api("GET", `/api/tunnels/${id}`)).json.shedding;

async function flood(edge, tunnel) {
  await Promise.all(Array.from({ length: 60 }, () => post(`${tunnel.url}/junk`)));
  await eventually(async () => expect(await sheddingOf(edge, tunnel)).toBeDefined());
}

async function sendGenuine(url) {
  const webhook = await SENDERS.Stripe.make(url, Math.floor(Date.now() / 1000), SECRET);
  return visit(url, { method: "POST", headers: webhook.headers, body: webhook.body });
}

test(
  "a flood stops only its own kind on its own tunnel, and the owner is told",
  { tags: ["long"] },
  async () => {
    await using edge = await TestEdge.start();
    await setHistory(edge, { rowsPerDay: 100, requests: 5 });
    await using flooded = await openTunnel(edge, receiver().app, VERIFYING);
    await using other = await openTunnel(edge, receiver().app);
    const history = historyOf(edge, flooded);
    await sendGenuine(`${flooded.url}/hook/before`);
    await flood(edge, flooded);

    await flooded.cli.printed(WARNING);
    expect((await history.run("requests")).stderr).toMatch(WARNING);
    expect((await runAsAdmin(edge, ["show", flooded.id])).stdout).toMatch(WARNING);

    await sendGenuine(`${flooded.url}/hook/after`);
    expect((await history.find("/hook/after")).request.truncated).toBe(false);
    expect((await history.find("/hook/before")).signature).toBe("verified");
    await post(`${other.url}/write`);
    await visit(`${other.url}/read`);
    await Promise.all(["/write", "/read"].map(historyOf(edge, other).find));
    expect(await sheddingOf(edge, other)).toBeUndefined();

    await setHistory(edge, { rowsPerDay: 1000 });
    expect(await sheddingOf(edge, flooded)).toBeUndefined();
    await post(`${flooded.url}/again`);
    await history.find("/again");
  },
);

test("made-up signatures on GETs stop no POST from being kept", { tags: ["long"] }, async () => {
  await using edge = await TestEdge.start();
  await setHistory(edge, { rowsPerDay: 100 });
  await using tunnel = await openTunnel(edge, receiver().app);
  const headers = { "stripe-signature": "t=1,v1=00" };
  await Promise.all(Array.from({ length: 60 }, () => visit(tunnel.url, { headers })));
  await expect.poll(() => sheddingOf(edge, tunnel)).toMatchObject({ kinds: ["reads"] });
  await post(`${tunnel.url}/hook`);
  await historyOf(edge, tunnel).find("/hook");
});

test("an agent that attaches during a flood is told", { tags: ["long"] }, async () => {
  await using edge = await TestEdge.start();
  await setHistory(edge, { rowsPerDay: 100 });
  const options = { args: ["--subdomain", "flooded"] };
  await using first = await openTunnel(edge, receiver().app, options);
  await first.cli.stop();
  await flood(edge, first);
  await using second = await openTunnel(edge, receiver().app, options);
  await post(second.url);
  await second.cli.printed(WARNING);
});

describe.runIf(hasTerminal)("on a terminal", () => {
  test("an open inspector shows it", { tags: ["long"] }, async () => {
    await using edge = await TestEdge.start();
    await setHistory(edge, { rowsPerDay: 100 });
    await using tunnel = await openTunnel(edge, receiver().app);
    using terminal = new Terminal(["inspect", "--tunnel", tunnel.name], {
      env: { TUNNEL_SERVER: edge.server, TUNNEL_TOKEN: ADMIN_TOKEN },
    });
    await terminal.shows(/live/);
    await flood(edge, tunnel);
    await terminal.shows(/live.*Until.*history\.rowsPerDay.*q quit/s);
  });
});

describe.runIf(hasBrowser())("in a browser", () => {
  test("an open dashboard shows it", { tags: ["long"] }, async () => {
    await using edge = await TestEdge.start();
    await setHistory(edge, { rowsPerDay: 100 });
    await using tunnel = await openTunnel(edge, receiver().app);
    await using dashboard = await openDashboard(
      edge,
      ADMIN_TOKEN,
      `/tunnels/${tunnel.id}/requests`,
    );
    await dashboard.page.getByText("Waiting for requests").waitFor();
    await flood(edge, tunnel);
    await expect.poll(() => dashboard.page.locator(".notice.warning").innerText()).toMatch(WARNING);
  });
});
