import { describe, expect, test } from "vitest";
import { hasBrowser } from "../harness/browser.ts";
import { edgeForFile } from "../harness/file-edge.ts";
import { visit } from "../harness/visitor.ts";
import { eventually } from "../harness/wait.ts";
import { dashboardsForFile } from "./harness.ts";

const edge = await edgeForFile();
const open = dashboardsForFile();

test.runIf(hasBrowser())(
  "the Quotas page names the spender, and switches the warning",
  async () => {
    const quotas = async () => (await edge.api("GET", "/api/quotas")).json;
    const body = { from: "moved", to: "https://example.com/" };
    const { url } = (await edge.api("POST", "/api/redirects", body)).json;
    await Promise.all(Array.from({ length: 50 }, () => visit(url)));
    await eventually(async () => expect((await quotas()).meters[0].used).toBe(50));

    await using dashboard = await open(edge, undefined, "/quotas");
    await dashboard.sees("moved (50)");
    await dashboard.check("quotas");
    await dashboard.press("Warn agents at 80%");
    await dashboard.sees("Stop warning at 80%");
    expect((await quotas()).warns).toBe(true);
  },
);

describe.runIf(hasBrowser())("with a long name among the spenders", () => {
  test("the bars stay wide enough to read", { tags: ["long"] }, async () => {
    const body = { from: "w".repeat(63), to: "https://example.com/" };
    const { url } = (await edge.api("POST", "/api/redirects", body)).json;
    await Promise.all(Array.from({ length: 50 }, () => visit(url)));
    await eventually(async () =>
      expect((await edge.api("GET", "/api/quotas")).text).toContain(body.from),
    );

    await using dashboard = await open(edge, undefined, "/quotas");
    const bar = await dashboard.page.getByRole("progressbar").first().boundingBox();
    expect(bar?.width).toBeGreaterThan(90);
    await dashboard.check("quotas-long-name");
  });
});
