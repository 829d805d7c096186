import { TOTP } from "otpauth";
import { describe, expect, test } from "vitest";
import { mirror } from "../harness/app.ts";
import { hasBrowser } from "../harness/browser.ts";
import { ADMIN_TOKEN } from "../harness/edge.ts";
import { edgeForFile } from "../harness/file-edge.ts";
import { openTunnel } from "../harness/tunnel.ts";
import { addUser, bearerOf } from "../harness/users.ts";
import { visit } from "../harness/visitor.ts";
import { dashboardsForFile } from "./harness.ts";

const edge = await edgeForFile();
const open = dashboardsForFile();

describe.runIf(hasBrowser())("in the dashboard", () => {
  test(
    "a team gets a member and a worker, which is suspended and restored",
    { tags: ["long"] },
    async () => {
      const [owner] = [
        await addUser(edge, "lead", { plan: "pro" }),
        await addUser(edge, "colleague"),
      ];
      await using dashboard = await open(edge, owner.token, "/teams");
      await dashboard.ask("New team", { Name: "platform" }, "Create");
      await dashboard.ask("Add member", { "User name": "colleague", Role: "admin" }, "Add");
      await dashboard.sees("colleague");
      await dashboard.check("team");
      await dashboard.link("Teams");
      await dashboard.check("teams");

      await dashboard.link("Workers");
      await dashboard.press("Switch to platform");
      await dashboard.ask("New worker", { Name: "api" }, "Create");
      await dashboard.sees(/worker install api .* --context team:platform/);
      await dashboard.ask("Rotate token", {}, "Rotate token");
      await using tunnel = await openTunnel(edge, mirror, {
        env: { TUNNEL_TOKEN: await dashboard.secret() },
      });
      await visit(tunnel.url);
      await dashboard.link("Workers");
      await dashboard.sees("1 of 5,000 requests on the pro plan");
      await dashboard.check("workers");
      await dashboard.ask("Suspend api", {}, "Suspend");
      expect(await tunnel.cli.exited).toBe(1);
      await dashboard.page.locator("[data-title='Last seen'] time").waitFor();
      await dashboard.press("Restore api");
      await dashboard.sees(/^offline$/);
    },
  );

  test(
    "a link shows its maker, and removing the maker lists what ended and what stands",
    { tags: ["long"] },
    async () => {
      const [boss, leaver] = [await addUser(edge, "boss"), await addUser(edge, "leaver")];
      await boss.api("POST", "/api/teams", { slug: "shop" });
      await boss.api("POST", "/api/teams/shop/members", { user: "leaver" });
      const body = { name: "till", rules: { allowUsers: ["leaver"] } };
      const { id } = (await leaver.api("POST", "/api/tunnels", body, "team:shop")).json;
      await leaver.api("POST", `/api/tunnels/${id}/shares`, { label: "a customer" });
      await using dashboard = await open(edge, boss.token, `/tunnels/${id}/access`);
      expect(await dashboard.page.locator("[data-title='Made by']").innerText()).toBe("leaver");

      await dashboard.go("/teams/shop");
      await dashboard.ask("Remove leaver", {}, "Remove");
      await dashboard.page.getByRole("row", { name: /a customer Ended/ }).waitFor();
      await dashboard.page
        .getByRole("row", { name: /allowUsers has leaver Still gives/ })
        .waitFor();
      await dashboard.page.getByRole("dialog").waitFor({ state: "detached" });
      await dashboard.check("leaver");
    },
  );

  test(
    "a token is made and revoked by keyboard, and an authenticator is added",
    { tags: ["long"] },
    async () => {
      const user = await addUser(edge, "typist");
      await using dashboard = await open(edge, user.token, "/tokens");
      const { page } = dashboard;
      await dashboard.sees("first token");
      for (const key of ["Tab", "Enter", "Tab", "Enter"]) await page.keyboard.press(key);
      await page.keyboard.type("build server\n");
      const made = bearerOf(edge, await dashboard.secret());
      expect(await page.evaluate("document.activeElement.textContent")).toBe("New token");
      expect((await made.api("GET", "/api/me")).json.credential.scopes).toEqual(["attach", "read"]);
      await dashboard.check("tokens");
      await dashboard.ask("Revoke build server", {}, "Revoke");
      await expect.poll(async () => (await made.api("GET", "/api/me")).status).toBe(401);

      await dashboard.link("typist");
      await dashboard.ask(
        "Set a password",
        { "New password": "a long enough password" },
        "Save password",
      );
      await dashboard.ask(
        "Add an authenticator",
        { "Your password": "a long enough password" },
        "Continue",
      );
      const secret = await page.locator("dialog code").innerText();
      await dashboard.check("authenticator");
      await dashboard.enter({ "The code that your app shows": new TOTP({ secret }).generate() });
      await dashboard.press("Verify");
      await dashboard.sees("stands in for your authenticator");
      expect((await dashboard.secret()).split("\n")).toHaveLength(10);
      await dashboard.sees("10 recovery codes");
      await dashboard.check("account");
      expect(await page.getByRole("link", { name: "Database" }).count()).toBe(0);
    },
  );

  test(
    "an admin manages users, plans and settings, and reads the logs, the tables and the reference",
    { tags: ["long"] },
    async () => {
      await using dashboard = await open(edge, ADMIN_TOKEN, "/admin/users/plans");
      await dashboard.ask("New plan", { Name: "trial", "Tunnels online": "2" }, "Create");
      await dashboard.sees("trial");
      await dashboard.check("plans");
      await dashboard.link("Invitations");
      await dashboard.ask("Invite someone", { Email: "new@example.com" }, "Create link");
      const secret = new URL(await dashboard.secret()).hash.slice(1);
      await dashboard.check("invitations");
      const { token } = (await edge.api("POST", "/api/login", { secret, name: "invited" })).json;
      await dashboard.link("Users");
      await dashboard.ask("Edit invited", { Plan: "trial" }, "Save");
      await dashboard.page.getByRole("cell", { name: "trial" }).waitFor();
      await dashboard.check("users");
      expect((await bearerOf(edge, token).api("GET", "/api/me")).json.quota.onlineTunnels).toBe(2);

      await dashboard.link("Settings");
      await dashboard.enter({ "Days of history": "7", "Sign-up": "open" });
      await dashboard.check("settings");
      await dashboard.press("Save settings");
      await dashboard.sees("Saved.");
      expect((await edge.api("GET", "/api/settings")).json).toMatchObject({
        signUp: "open",
        history: { days: 7 },
      });
      await dashboard.link("Sign-in providers");
      await dashboard.ask(
        "Add provider",
        { Name: "work", "Client id": "id", "Client secret": "hush-hush" },
        "Save",
      );
      await dashboard.sees("github");
      await dashboard.check("providers");

      await dashboard.link("Activity");
      await using tunnel = await openTunnel(edge, mirror);
      await dashboard.sees("agent.online");
      await dashboard.check("live-log");
      await dashboard.link("Connections");
      await dashboard.sees(tunnel.name);
      await dashboard.check("connections");
      await dashboard.link("Audit log");
      await dashboard.enter({ Action: "invitation" });
      await dashboard.press("Filter");
      await expect.poll(() => dashboard.page.locator("tbody tr").count()).toBe(1);
      await dashboard.check("audit");

      await dashboard.link("Database");
      await dashboard.enter({ Table: "tokens" });
      await dashboard.sees("[hidden]");
      await dashboard.check("database");
      await dashboard.link("API reference");
      await dashboard.enter({ "Filter routes": "redirect" });
      await dashboard.page.getByText("Send a name's visitors").click();
      await dashboard.sees("preservePath?: boolean = false");
      await dashboard.check("reference");
    },
  );
});
