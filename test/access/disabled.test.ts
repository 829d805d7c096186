import { expect, test } from "vitest";
import { edgeForFile } from "../harness/file-edge.ts";
import { visit } from "../harness/visitor.ts";

const edge = await edgeForFile();

test("a disabled tunnel says so, however often it is asked", async () => {
  const { id, url } = (await edge.api("POST", "/api/tunnels", {})).json;
  const change = { enabled: false, rules: { requestsPerMinute: 1 } };
  expect((await edge.api("PATCH", `/api/tunnels/${id}`, change)).status).toBe(200);

  for (let sent = 0; sent < 3; sent++)
    expect((await visit(url)).headers["tunnel-error"]).toBe("disabled");
});
