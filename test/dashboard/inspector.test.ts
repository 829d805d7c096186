import { execFile } from "node:child_process";
import type { ServerResponse } from "node:http";
import { promisify } from "node:util";
import { gzipSync } from "node:zlib";
import { Stripe } from "stripe";
import { describe, expect, test } from "vitest";
import { hasBrowser } from "../harness/browser.ts";
import { cleanEnvironment } from "../harness/cli.ts";
import { ADMIN_TOKEN, TestEdge } from "../harness/edge.ts";
import { edgeForFile } from "../harness/file-edge.ts";
import { historyOf, receiver } from "../harness/history.ts";
import { askJournals } from "../harness/journals.ts";
import { openTunnel } from "../harness/tunnel.ts";
import { visit } from "../harness/visitor.ts";
import { dashboardsForFile } from "./harness.ts";

const edge = await edgeForFile();
const open = dashboardsForFile();
const SECRET = "whsec_dashboard";

const COPY_FIRST_EXCHANGE = `
  WITH RECURSIVE numbers(n) AS (SELECT 2 UNION ALL SELECT n + 1 FROM numbers WHERE n < 10000)
  INSERT INTO exchanges
  SELECT n, shelf, time, size, method, status, path, ledger, json_set(summary, '$.id', n), heads,
    requestBody, responseBody
  FROM numbers, exchanges WHERE id = 1`;

function sendStripe(url, type, object) {
  const payload = JSON.stringify({
    id: "evt_3Qx7",
    object: "event",
    type,
    livemode: false,
    data: { object },
  });
  const signature = Stripe.webhooks.generateTestHeaderString({ payload, secret: SECRET });
  const headers = {
    "stripe-signature": signature,
    "content-type": "application/json",
    "user-agent": "Stripe/1.0",
  };
  return visit(`${url}/webhooks/stripe`, { method: "POST", headers, body: payload });
}

describe.runIf(hasBrowser())("the inspector", () => {
  test(
    "replays what the filter lists, after asking, and can be stopped",
    { tags: ["long"] },
    async () => {
      let held: ServerResponse[] | undefined;
      const app = receiver((_request, response) => (held ? held.push(response) : response.end()));
      const args = ["--verify", "stripe:/w/signed", "--webhook-secret", SECRET];
      await using tunnel = await openTunnel(edge, app.app, { args });
      for (const path of ["/w/1", "/other", "/w/signed", "/w/2", "/w/3"])
        await visit(tunnel.url + path, { method: "POST" });
      await using dashboard = await open(edge, ADMIN_TOKEN, `/tunnels/${tunnel.id}/requests`);
      await dashboard.enter({ Path: "/w/" });
      await dashboard.sees("4 requests listed");
      app.received.length = 0;

      await dashboard.press("Replay all");
      await dashboard.sees("So is what the edge refused: 1 request.");
      await dashboard.check("replay-many");
      await dashboard.press("Replay 3 requests");
      await dashboard.sees("Replayed 3 of 3.");
      await dashboard.press("Done");
      expect(app.received.map(({ url }) => url)).toEqual(["/w/1", "/w/2", "/w/3"]);

      held = [];
      await dashboard.ask("Replay all", {}, "Replay 3 requests");
      await app.until(4);
      await dashboard.check("replay-many-progress");
      await dashboard.press("Stop");
      held[0]?.end();
      await dashboard.sees("Replayed 1 of 3.");
      await dashboard.press("Done");
      expect(app.received).toHaveLength(4);
    },
  );

  test(
    "shows webhooks as they come, and replays, edits, compares and copies one",
    { tags: ["long"] },
    async () => {
      let isMended = false;
      const app = receiver(({ url, body }, response) => {
        const fails = !isMended && body.includes("invoice.paid");
        const answer = fails ? { ok: false, error: "No such customer" } : { ok: true };
        const headers = { "content-type": "application/json", "content-encoding": "gzip" };
        response
          .writeHead(fails ? 500 : url === "/favicon.ico" ? 404 : 200, headers)
          .end(gzipSync(JSON.stringify(answer)));
      });
      const args = [
        "--subdomain",
        "shop",
        "--verify",
        "stripe:/webhooks/stripe",
        "--webhook-secret",
        SECRET,
      ];
      await using tunnel = await openTunnel(edge, app.app, { args });
      await using dashboard = await open(edge, ADMIN_TOKEN, "/tunnels/shop/requests");
      const { page } = dashboard;
      const rows = page.getByRole("listbox").getByRole("option");
      await dashboard.sees("Waiting for requests");

      for (const path of ["/", "/favicon.ico", "/api/cart?items=3"]) await visit(tunnel.url + path);
      await sendStripe(tunnel.url, "customer.created", { id: "cus_R4b1" });
      await visit(`${tunnel.url}/webhooks/github`, {
        method: "POST",
        headers: { "x-github-event": "push" },
        body: "{}",
      });
      await visit(`${tunnel.url}/webhooks/stripe`, { method: "POST", body: "{}" });
      await sendStripe(tunnel.url, "checkout.session.completed", { id: "cs_a1Zk" });
      await sendStripe(tunnel.url, "invoice.paid", {
        id: "in_1Qx7",
        customer: "cus_R4b1",
        amount_paid: 4900,
        currency: "eur",
      });
      await visit(`${tunnel.url}/api/orders/1042`);
      await dashboard.sees("9 requests listed");
      await dashboard.sees("bad signature");

      await page.getByRole("listbox").press("ArrowDown");
      await page.keyboard.press("ArrowDown");
      await dashboard.sees('"amount_paid": 4900');
      await dashboard.check("inspector");
      await dashboard.press("Raw");
      await dashboard.sees('"amount_paid":4900');

      await dashboard.press("Copy as curl");
      await dashboard.sees("Copied.");
      const curl = await dashboard.clipboard();
      await dashboard.press("Copy link");
      await expect.poll(dashboard.clipboard).toMatch(/\/requests\/8$/);
      await page.goto(await dashboard.clipboard());
      isMended = true;
      await dashboard.press("Replay");
      await dashboard.sees("signed afresh");
      await page.locator("ins", { hasText: "200 OK" }).waitFor();
      expect(await page.locator("del").allInnerTexts()).toContain('  "error": "No such customer"');
      await dashboard.check("diff");

      await dashboard.press("Edit and replay");
      await dashboard.enter({
        Body: '{"edited":true}',
        Headers: `${await page.getByLabel("Headers").inputValue()}\nX-Debug: 1`,
      });
      await dashboard.check("edit-and-replay");
      await dashboard.press("Send");
      await dashboard.sees("11 requests listed");
      const edited = app.received.at(-1);
      expect(edited?.headers["x-debug"]).toBe("1");
      expect(
        Stripe.webhooks.constructEvent(
          String(edited?.body),
          String(edited?.headers["stripe-signature"]),
          SECRET,
        ),
      ).toEqual({ edited: true });

      await dashboard.enter({ "Search bodies": "amount_paid", Status: "5xx" });
      await dashboard.sees("1 request listed");
      await dashboard.enter({ Status: "2xx" });
      await rows.getByText("replay of #8").waitFor();
      await promisify(execFile)("sh", ["-c", curl], { env: cleanEnvironment() });
      await dashboard.sees("2 requests listed");
    },
  );

  test("never runs captured HTML or SVG", async () => {
    const attack =
      '<svg onload="window.ran=1"><script>window.ran=1</script></svg><img src=x onerror="window.ran=1">';
    await using tunnel = await openTunnel(edge, (_request, response) =>
      response.setHeader("content-type", "image/svg+xml").end(attack),
    );
    const headers = { "content-type": "text/html", "x-github-event": attack };
    await visit(tunnel.url, { method: "POST", body: attack, headers });
    const { id } = await historyOf(edge, tunnel).find("/");
    await using dashboard = await open(edge, ADMIN_TOKEN, `/tunnels/${tunnel.id}/requests/${id}`);
    const { page } = dashboard;
    for (const view of ["Request", "Response"]) {
      await dashboard.press(view);
      expect(await page.locator("pre").innerText()).toBe(attack);
    }
    const [download] = await Promise.all([
      page.waitForEvent("download"),
      dashboard.link("Download"),
    ]);
    expect(await download.failure()).toBeNull();
    expect(
      await page.evaluate("[window.ran, document.querySelector('main img, main script, iframe')]"),
    ).toEqual([undefined, null]);
  });

  test(
    "holds 10,000 rows with a screenful in the document, and keeps its place as more come",
    { tags: ["long"] },
    async () => {
      await using own = await TestEdge.start();
      const slow = Promise.withResolvers<ServerResponse>();
      await using tunnel = await openTunnel(own, ({ url }, response) =>
        url === "/slow" ? slow.resolve(response) : response.end(),
      );
      const send = (path = "/") => visit(tunnel.url + path, { method: "PUT" });
      await send();
      await historyOf(own, tunnel).find("/");
      // After a restart the tunnel numbers its requests from 10,001, which leaves room for the copies.
      await own.stop();
      askJournals(own, COPY_FIRST_EXCHANGE);
      await own.resume();
      await tunnel.cli.next("online");

      await using dashboard = await open(own, ADMIN_TOKEN, `/tunnels/${tunnel.id}/requests`);
      const list = dashboard.page.getByRole("listbox");
      const scrollTop = () => list.evaluate((element) => element.scrollTop);
      await expect
        .poll(() => list.press("End").then(() => dashboard.page.locator(".count").innerText()))
        .toBe("10,000 requests listed");
      expect(await list.getByRole("option").count()).toBeLessThan(40);

      await list.evaluate((element) => (element.scrollTop = 200_000));
      const row = list.getByText("#6295", { exact: true });
      const before = await row.boundingBox();
      // The slow request has the lowest number and ends last, so its row goes below the other new ones.
      const slowAnswer = send("/slow");
      const slowResponse = await slow.promise;
      await Promise.all(Array.from({ length: 49 }, () => send()));
      await expect.poll(scrollTop).toBe(200_000 + 49 * 54);
      slowResponse.end();
      await slowAnswer;
      await expect.poll(scrollTop).toBe(200_000 + 50 * 54);
      await expect.poll(() => row.boundingBox()).toEqual(before);
    },
  );

  test("retries and drops what waits in the inbox", { tags: ["long"] }, async () => {
    const { json: record } = await edge.api("POST", "/api/tunnels", {
      subdomain: "hooks",
      rules: { inbox: ["/"], inboxAttempts: 1 },
    });
    await using dashboard = await open(edge, ADMIN_TOKEN, "/tunnels/hooks/inbox");
    await dashboard.sees("Nothing is waiting");
    for (const path of ["/first", "/second"])
      await visit(record.url + path, { method: "POST", body: "{}" });
    await dashboard.sees("/second");
    await dashboard.check("inbox");
    await dashboard.ask("Drop #1", {}, "Drop");
    await dashboard.page.getByText("/first").waitFor({ state: "detached" });

    const app = receiver((_request, response) =>
      response.writeHead(app.received.length > 1 ? 200 : 500).end(),
    );
    await using _tunnel = await openTunnel(edge, app.app, { args: ["--subdomain", "hooks"] });
    await dashboard.sees("set aside");
    await dashboard.press("Retry #2");
    await dashboard.sees("Nothing is waiting");
    expect(app.received.map(({ url }) => url)).toEqual(["/second", "/second"]);
  });
});
