import { sign } from "@octokit/webhooks-methods";
import { describe, expect, test } from "vitest";
import { hasBrowser } from "../harness/browser.ts";
import { ADMIN_TOKEN } from "../harness/edge.ts";
import { edgeForFile } from "../harness/file-edge.ts";
import { visit } from "../harness/visitor.ts";
import { dashboardsForFile } from "./harness.ts";

const edge = await edgeForFile();
const openDashboard = dashboardsForFile();

describe.runIf(hasBrowser())("the dashboard", () => {
  test("takes sizes and days with units in the settings", { tags: ["long"] }, async () => {
    await using dashboard = await openDashboard(edge);
    await dashboard.link("Settings");
    expect(await dashboard.page.getByLabel("Size of a history").inputValue()).toBe("128MiB");
    await dashboard.enter({ "Size of a history": "1kB" });
    await dashboard.press("Save settings");
    await dashboard.sees(/Size of a history: .* from 1MiB to 4GiB/);
    await dashboard.enter({ "Size of a history": "1 GB", "Days of audit log": "2w" });
    await dashboard.press("Save settings");
    await dashboard.sees("Saved.");
    await dashboard.check("settings-units");
    expect((await edge.api("GET", "/api/settings")).json).toMatchObject({
      history: { bytes: 1e9 },
      retention: { auditDays: 14 },
    });
  });

  test("shows all of a request's badges whole", { tags: ["long"] }, async () => {
    const rules = {
      inbox: ["/hooks"],
      verify: [{ provider: "github", secret: "secret", path: "/hooks" }],
    };
    const { id, url } = (await edge.api("POST", "/api/tunnels", { rules })).json;
    for (const event of ["pull_request_review", "push"]) {
      const headers = {
        "x-github-event": event,
        "x-hub-signature-256": await sign("secret", "{}"),
      };
      await visit(`${url}/hooks`, { method: "POST", body: "{}", headers });
      await visit(url);
    }
    await using dashboard = await openDashboard(edge, ADMIN_TOKEN, `/tunnels/${id}/requests`);
    await dashboard.sees("4 requests listed");
    await dashboard.check("badges");
    const rows = dashboard.page.getByRole("listbox").getByRole("option");
    expect(await rows.last().locator(".badge").count()).toBe(4);
    const clipped = await rows
      .locator(".marks, .badge")
      .evaluateAll((marks) =>
        marks.filter((each) => each.scrollWidth > each.clientWidth).map((each) => each.textContent),
      );
    expect(clipped).toEqual([]);
    const boxes = await rows.evaluateAll((all) =>
      all.map((row) => row.getBoundingClientRect().toJSON()),
    );
    for (const [index, { top }] of boxes.slice(1).entries())
      expect(Math.abs(top - boxes[index].bottom)).toBeLessThan(1);
  });
});
