import { Ajv2020 } from "ajv/dist/2020.js";
import { expect, test } from "vitest";
import { edgeForFile } from "../harness/file-edge.ts";
import {
  objectsIn,
  openApiChecker,
  problemsOf,
  unportablePatterns,
} from "../harness/json-schemas.ts";
import { sampleRules } from "../harness/rule-samples.ts";

// access.test.ts checks a request to every route, and its answers, against this document.

const edge = await edgeForFile();
const document = (await edge.api("GET", "/api/openapi.json")).json;
const operations = Object.values<object>(document.paths).flatMap((path) => Object.values(path));

test("every operation has an id of its own", () => {
  const ids = operations.map(({ operationId }) => operationId);
  for (const id of ids) expect(id).toMatch(/^[a-z][a-zA-Z\d]{4,63}$/);
  expect(new Set(ids).size).toBe(ids.length);
  expect(document.paths["/api/tunnels/{id}/close"].post.operationId).toBe("postTunnelsByIdClose");
});

test("every schema is valid, with portable patterns and defaults that fit", () => {
  expect(unportablePatterns(document)).toEqual([]);
  const ajv = new Ajv2020();
  const objects = objectsIn(document);
  for (const { schema } of objects.filter((each) => each.schema))
    expect(ajv.validateSchema(schema), ajv.errorsText()).toBe(true);
  for (const schema of objects.filter((each) => typeof each.type === "string" && "default" in each))
    expect(problemsOf(schema, schema.default), JSON.stringify(schema)).toEqual([]);
});

test.for(["ci", "naïve 😀", "two\nlines", "bell\u0007", "next\u0085line", ""])(
  "the document and the edge agree about the label %j",
  async (label) => {
    const { schema } = document.paths["/api/tokens"].post.requestBody.content["application/json"];
    const { status } = await edge.api("POST", "/api/tokens", { label });
    expect(problemsOf(schema, { label }).length === 0).toBe(status === 201);
  },
);

test("a tunnel with every rule matches the document, and so does removing them", async () => {
  const problemsWith = openApiChecker(document);
  const { public: _public, capability: _capability, ...rules } = sampleRules();
  const body = { subdomain: "every-rule", description: "Zoë's shop", rules };
  const created = await edge.api("POST", "/api/tunnels", body);
  expect(created.status, created.text).toBe(201);
  expect(problemsWith("POST /api/tunnels", body, created)).toEqual([]);

  const removal = { rules: Object.fromEntries(Object.keys(rules).map((key) => [key, null])) };
  const changed = await edge.api("PATCH", "/api/tunnels/every-rule", removal);
  expect(changed.status).toBe(200);
  expect(problemsWith("PATCH /api/tunnels/{id}", removal, changed)).toEqual([]);
});
