import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { Ajv } from "ajv";
import { expect, test, vi } from "vitest";
import { parse } from "yaml";
import { unportablePatterns } from "../../test/harness/json-schemas.ts";
import { RULE_SAMPLES } from "../../test/harness/rule-samples.ts";
import { scratchDirectory } from "../../test/harness/scratch.ts";
import { tunnelsFileSchema } from "./json-schema.ts";
import { readTunnelsFile } from "./read.ts";

const validate = new Ajv({ allowUnionTypes: true }).compile(tunnelsFileSchema());

test.for([
  "tunnels: [{ localPort: 1, hostHeader: preserve }]",
  "tunnels: [{ local-port: 1, rate-limit: 60 }]",
  "tunnels: [{ port: 1, pool: yes, history: Off }]",
  "tunnels: [{ port: 1, proto: TCP }]",
  "tunnels: [{ routes: [{ path: /a, port: 1, stripPrefix: true }] }]",
  "tunnels: [{ port: 1, requestHeaders: { x-a: b } }]",
  "x_shared: &shared { port: 1 }\ntunnels: [{ <<: *shared }]",
])("the parser and the schema both take %j", async (text) => {
  using folder = scratchDirectory();
  vi.stubEnv("TUNNEL_HOME", folder.path);
  const path = join(folder.path, "tunnels.yaml");
  writeFileSync(path, text);
  expect((await readTunnelsFile(path)).entries).toHaveLength(1);
  validate(parse(text, { merge: true }));
  expect(validate.errors).toBeNull();
});

test.for(Object.values(RULE_SAMPLES))("the schema takes the key of $flag", ({ flag, text }) => {
  const key = flag.replace(/^--(no-)?/, "");
  validate({ tunnels: [{ port: 1, [key]: text ?? true }] });
  expect(validate.errors).toBeNull();
});

test.for(["pool: maybe", "proto: ftp", "hostHeadr: a", "localPort: 2"])(
  "the schema refuses %j beside a port",
  (text) => expect(validate(parse(`tunnels: [{ port: 1, ${text} }]`))).toBe(false),
);

test("its patterns work in any validator", () => {
  expect(unportablePatterns(tunnelsFileSchema())).toEqual([]);
});
