import { expect, test } from "vitest";
import { buildRelease, NO_RELEASE } from "../harness/release.ts";
import { ServedEdge } from "../harness/served-edge.ts";

test(
  "an agent does not serve without its limits on the released edge, even after a rollback",
  { tags: ["long"], timeout: 600_000 },
  async ({ skip }) => {
    using release = await buildRelease();
    if (!release) return skip(NO_RELEASE);
    await using edge = new ServedEdge();
    await edge.start();
    await using agent = edge.launch(
      "http 9 --expires 1h --max-connections 5 --max-response-size 1MB",
    );
    await agent.next("online");

    await edge.start(release.entry);
    expect(await agent.exited).toBe(1);
    expect(agent.stdout).toContain(
      "This edge is too old for --max-response-size and --max-connections and --expires.",
    );
    expect(agent.events.filter(({ event }) => event === "online")).toHaveLength(1);
  },
);
