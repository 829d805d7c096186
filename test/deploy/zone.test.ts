import { describe, expect, test } from "vitest";
import { chooseNames, risksOfRoute } from "../../cli/deploy/other-sites.ts";
import { hasTerminal } from "../harness/terminal.ts";
import { DOMAIN, mockAccount } from "./account.ts";

const record = (name: string, type = "A", proxied = true) => ({
  type,
  name,
  content: "192.0.2.1",
  proxied,
});
const EMPTY_ZONE = { id: "z", name: "example.com", routes: [], records: [], customDomains: [] };
const NO_NAMES = { domain: "example.com", excluded: [], included: [] };

describe("the excluded names", () => {
  test("come from other Workers too, which a browser login may read", () => {
    const zone = {
      ...EMPTY_ZONE,
      records: undefined,
      routes: [
        { id: "1", pattern: "https://docs.example.com/v2/*", script: "docs" },
        { id: "2", pattern: "bare.example.com/*" },
        { id: "4", pattern: "*Shop.Example.com/*", script: "shop" },
        { id: "3", pattern: "ours.example.com/*", script: "tunnel" },
      ],
      customDomains: [{ hostname: "status.example.com", service: "status" }],
    };
    const { excluded } = chooseNames("example.com", NO_NAMES, {}, zone);
    expect(excluded).toEqual(["bare", "docs", "shop", "status"]);
  });

  test("are relative to a domain that is below its zone", () => {
    const records = [record("blog.example.com"), record("wiki.dev.example.com")];
    const { excluded } = chooseNames("dev.example.com", NO_NAMES, {}, { ...EMPTY_ZONE, records });
    expect(excluded).toEqual(["wiki"]);
  });

  test("stay included until they are excluded again", () => {
    const zone = { ...EMPTY_ZONE, records: [record("shop.example.com")] };
    const included = chooseNames("example.com", NO_NAMES, { include: ["shop"] }, zone);
    expect(chooseNames("example.com", included, {}, zone).excluded).toEqual([]);
    expect(chooseNames("example.com", included, { exclude: ["shop"] }, zone)).toMatchObject({
      excluded: ["shop"],
      included: [],
    });
  });

  test.each(["tunnel", "a.b", "*", "blog.example.org", "example.com"])("cannot have %j", (name) => {
    const choose = () => chooseNames("example.com", NO_NAMES, { exclude: [name] }, undefined);
    expect(choose).toThrow(`--exclude: "${name}" is not a name`);
  });

  test("must fit in a variable", () => {
    const records = Array.from({ length: 700 }, (_, index) => record(`site-${index}.example.com`));
    const choose = () => chooseNames("example.com", NO_NAMES, {}, { ...EMPTY_ZONE, records });
    expect(choose).toThrow("700 other hostnames");
  });
});

test("what the list cannot protect is a risk", () => {
  expect(risksOfRoute(EMPTY_ZONE, "example.com")).toEqual([]);
  const zone = {
    ...EMPTY_ZONE,
    records: [record("*.example.com"), record("tunnel.example.com")],
    routes: [{ id: "1", pattern: "*example.com/*", script: "site" }],
  };
  expect(risksOfRoute(zone, "example.com")).toEqual([
    expect.stringContaining("*.example.com leads to 192.0.2.1"),
    expect.stringContaining("tunnel.example.com leads to 192.0.2.1"),
    expect.stringContaining('the Worker "site"'),
  ]);
});

test.each([
  [{ routes: [{ id: "1", pattern: "tunnel.example.com/*", script: "site" }] }, 'the Worker "site"'],
  [{ routes: [{ id: "1", pattern: "tunnel.example.com/*" }] }, "no Worker"],
  [{ routes: [{ id: "1", pattern: "*.example.com/api/*" }] }, "no Worker"],
  [{ customDomains: [{ hostname: "tunnel.example.com", service: "site" }] }, 'the Worker "site"'],
  [{ records: [record("tunnel.example.com", "TXT", false)] }, "hides the wildcard record"],
])("%j is a risk to the edge's own hostname", (holdings, words) => {
  const risks = risksOfRoute({ ...EMPTY_ZONE, ...holdings }, "example.com");
  expect(risks).toEqual([expect.stringContaining(words)]);
});

test("a domain below its zone is a risk, because the free certificate does not cover it", () => {
  expect(risksOfRoute(EMPTY_ZONE, "tunnel.example.com")).toEqual([
    expect.stringMatching(
      /certificate does not cover \*\.tunnel\.example\.com.*--domain example\.com/,
    ),
  ]);
});

test("a refused login is told what to check", async () => {
  using account = await mockAccount();
  const { stderr } = await account.deploy([], { env: { CLOUDFLARE_API_TOKEN: "mistyped" } });
  expect(stderr).toContain("Check CLOUDFLARE_API_TOKEN");
});

describe("a zone with other sites", { tags: ["long"] }, () => {
  test("fills the list from its records, and the operator edits it", async () => {
    const records = [
      record("example.com"),
      record("www.example.com"),
      record("_dmarc.example.com", "TXT"),
      record("a.b.example.com"),
      record("blog.example.com", "CNAME"),
      record("vpn.example.com", "A", false),
    ];
    using account = await mockAccount({ records: [...records] });
    expect(await account.deployJson(DOMAIN)).toMatchObject({
      excluded: ["blog", "vpn", "www"],
      hasDnsRecord: false,
    });
    expect(account.cloud.records).toEqual(records);

    const edits = ["--exclude", "Shop.example.com, wiki", "--include", "blog", "--yes"];
    expect(await account.deployJson(edits)).toMatchObject({ hasDnsRecord: true });
    expect(account.edge().excluded).toBe("shop,vpn,wiki,www");
    expect(account.cloud.records?.at(-1)?.name).toBe("*.example.com");
  });

  test("is asked about first, if its records cannot be read", async ({ skip }) => {
    skip(!hasTerminal);
    using account = await mockAccount();
    using terminal = account.inTerminal(DOMAIN);
    await terminal.shows(/may not read the DNS records[^]*Deploy anyway\?/);
    terminal.press("Enter");
    await terminal.shows(/Nothing was changed[^]*exit 1/);
    expect(account.changes()).toEqual([]);
  });
});
