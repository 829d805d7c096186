import { join } from "node:path";
import { expect, test } from "vitest";
import { NAME_HOLD_MS } from "../../protocol/limits.ts";
import { TestEdge } from "../harness/edge.ts";
import { runAsAdmin } from "../harness/history.ts";
import { addUser } from "../harness/users.ts";
import { wrappedBundle } from "../harness/wrapped-bundle.ts";

test(
  "an inbox that cannot be counted is erased only by rm, which says so",
  { tags: ["long"] },
  async () => {
    using bundle = wrappedBundle(join(import.meta.dirname, "failing-journal"));
    await using edge = await TestEdge.start({}, bundle.path);
    const owner = await addUser(edge, "owner");
    await owner.api("POST", "/api/teams", { slug: "crew" });
    await owner.api("POST", "/api/tunnels", { name: "shop" });
    const worker = (await owner.api("POST", "/api/workers", { name: "job" }, "team:crew")).json;
    await owner.api("DELETE", `/api/workers/${worker.id}`);

    await edge.local.fireCron(new Date(Date.now() + 2 * NAME_HOLD_MS));
    expect((await owner.api("DELETE", "/api/subdomains/shop")).json.error.code).toBe("unavailable");
    expect((await owner.api("GET", "/api/tunnels/shop")).status).toBe(200);
    expect((await owner.api("GET", `/api/workers/${worker.id}`)).json.status).toBe("quarantined");

    expect((await runAsAdmin(edge, ["rm", "shop"])).stdout).toBe(
      "Deleted shop. Erased any webhooks in 1 tunnel whose inbox could not be counted.\n",
    );
  },
);
