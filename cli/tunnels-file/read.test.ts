import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { Ajv } from "ajv";
import { afterAll, describe, expect, test, vi } from "vitest";
import { parse } from "yaml";
import { scratchDirectory } from "../../test/harness/scratch.ts";
import { tunnelsFileSchema } from "./json-schema.ts";
import { readTunnelsFile } from "./read.ts";

const folder = scratchDirectory();
afterAll(() => folder[Symbol.dispose]());

async function read(content: string | Buffer) {
  const path = join(folder.path, "tunnels.yaml");
  writeFileSync(path, content);
  return (await readTunnelsFile(path)).entries;
}

const FULL = `# Café
tunnels:
  - port: "3000"
    subdomain: MyShop
    password: 012345
  - name: api
    target: https+insecure://localhost:8443
    route: [/v2=4000]
    host_header: preserve
    local_timeout: 5m
    translate: false
    rate_limit: 60
`;

test.each([
  ["as UTF-8", Buffer.from(FULL)],
  ["with a mark and CRLF", Buffer.from(`\uFEFF${FULL.replaceAll("\n", "\r\n")}`)],
  ["as UTF-16", Buffer.from(`\uFEFF${FULL}`, "utf16le")],
  ["as big-endian UTF-16", Buffer.from(`\uFEFF${FULL}`, "utf16le").swap16()],
  ["in a code page, where only a comment needs it", Buffer.from(FULL, "latin1")],
  [
    "with the keys spelt as flags are",
    Buffer.from(FULL.replace("host_header", "host-header").replace("rate_limit", "rateLimit")),
  ],
])("a file saved %s", async (_how, bytes) => {
  expect(await read(bytes)).toMatchObject([
    {
      name: ":3000",
      spec: { target: { port: 3000 }, name: "myshop", rules: { password: "012345" } },
    },
    {
      name: "api",
      spec: {
        routes: [{ path: "/v2" }],
        hostHeader: "preserve",
        timeoutMs: 300_000,
        translateResponses: false,
        rules: { requestsPerMinute: 60 },
      },
    },
  ]);
});

test("a map of names, with shared settings merged in", async () => {
  const text =
    "x-shared: &shared { pool: yes, count: 2 }\ntunnels:\n  web: { proto: http, local_port: 3000, subdomain: shop, <<: *shared, count: 3 }\n";
  expect(await read(text)).toMatchObject([
    { name: "web", spec: { name: "shop", pool: true, count: 3 } },
  ]);
});

test("variables are filled in as text, and never read as YAML", async () => {
  vi.stubEnv("SECRET", "a: [b] #c ${D}");
  const text = "tunnels:\n  - port: ${UNSET:-3000}\n    password: ${SECRET} $${KEPT} $5\n";
  expect(await read(text)).toMatchObject([
    { name: ":3000", spec: { rules: { password: "a: [b] #c ${D} ${KEPT} $5" } } },
  ]);
  vi.unstubAllEnvs();
});

describe("a fault is named, with its line", () => {
  test.each([
    ["- port: 3000\n- port: 3000", "line 3: tunnel[1]: duplicate port 3000"],
    ["- port: 1\n  name: a\n- port: 2\n  name: a", 'line 5: tunnel[1]: duplicate name "a"'],
    [
      "- {port: 1, subdomain: a}\n- {port: 2, subdomain: A}",
      'line 3: tunnel[1]: duplicate subdomain "a"',
    ],
    ["- port: 65536", "line 2: tunnel[0]: port must be between 1 and 65535"],
    [
      "- port: 1\n  subdomian: a",
      'line 3: tunnel[0]: unknown key "subdomian"; did you mean "subdomain"?',
    ],
    ["- port: 1\n  password: abc", "line 3: tunnel[0]: password: The password must be 4 to 128"],
    [
      "- port: 1\n  password: #comment",
      "line 3: tunnel[0]: password: The password must be 4 to 128",
    ],
    [
      "- port: 1\n  password: ${UNSET}",
      "line 3: tunnel[0]: password: the variable UNSET is not set",
    ],
    [
      "- port: 1\n  password: caf\xE9s",
      "line 3: tunnel[0]: password: has a character that is not valid UTF-8",
    ],
    ["- port: 1\n  count: 11", "line 3: tunnel[0]: count: Give a whole number from 1 to 10"],
    ["- port: 1\n  pool: maybe", "line 3: tunnel[0]: pool: must be true or false"],
    ["- port: 1\n  ca_file: missing.pem", "line 3: tunnel[0]: Cannot read a certificate"],
    ["- name: a", "line 2: tunnel[0]: give either port or target"],
    ["- 3000", "line 2: tunnel[0]: must be a map"],
    ["- port: 1\n\tname: a", "line 3: Tabs are not allowed"],
    ["- port: 1\ntunels: []", 'line 3: unknown key "tunels"; did you mean "tunnels"?'],
    ["", "line 1: tunnels: must be a list"],
  ])("%j", async (text, message) => {
    await expect(read(Buffer.from(`tunnels:\n${text}\n`, "latin1"))).rejects.toThrow(
      `tunnels.yaml, ${message}`,
    );
  });
});

test("the JSON Schema takes what the parser takes, and refuses the rest", () => {
  const validate = new Ajv({ allowUnionTypes: true }).compile(tunnelsFileSchema());
  const valid = [
    FULL,
    "tunnels: { web: { proto: http, local_port: 3000 } }",
    "tunnels:\n- port: ${PORT}",
  ];
  const invalid = [
    "tunnels: [{ port: 0 }]",
    "tunnels: [{ port: 1, subdomian: a }]",
    "tunnels: [{ name: a }]",
    "tunnels: [{ port: 1, password: abc }]",
  ];
  expect([...valid, ...invalid].map((text) => validate(parse(text)))).toEqual([
    true,
    true,
    true,
    false,
    false,
    false,
    false,
  ]);
});
