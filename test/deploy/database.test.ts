import { describe, expect, test } from "vitest";
import { mockAccount, withEdge } from "./account.ts";
import { Refusal } from "./cloudflare-mock.ts";

function withoutD1(call: string) {
  if (call.includes("/d1/")) throw new Refusal(403, 10_000, "Authentication error");
}

describe("the edge's database", { tags: ["long"] }, () => {
  test("stays the one that a restore has bound, whatever its name", async () => {
    const databases = [
      { uuid: "damaged", name: "tunnel" },
      { uuid: "database-id", name: "tunnel-restored" },
    ];
    using account = await mockAccount({ ...withEdge(), databases });
    expect((await account.deploy()).code).toBe(0);
    expect(account.edge().database).toBe("database-id");
  });

  test("is found by name after it was deleted and made again", async () => {
    using account = await mockAccount({ ...withEdge(), databases: [] });
    expect(await account.deployJson()).toMatchObject({ code: "no_database" });
    expect(account.changes()).toEqual([]);

    account.cloud.databases.push({ uuid: "made-again", name: "tunnel" });
    expect((await account.deploy()).code).toBe(0);
    expect(account.edge().database).toBe("made-again");
  });

  test("needs a permission for the first deploy, and the error names it", async () => {
    using account = await mockAccount({ onCall: withoutD1 });
    expect((await account.deploy()).stderr).toContain("This login may not edit D1");
    expect(account.changes()).toEqual([]);
  });

  test("needs no permission for an upgrade", async () => {
    using account = await mockAccount({ ...withEdge(), onCall: withoutD1 });
    expect((await account.deploy()).code).toBe(0);
    expect(account.edge().database).toBe("database-id");
  });
});
