import assert from "node:assert/strict";
import type { TestEdge } from "./edge.ts";
import type { Answer } from "./visitor.ts";

export interface TestUser {
  id: string;
  name: string;
  token: string;
  /** For a CLI that is to act as this user. */
  env: Record<string, string>;
  api: (method: string, path: string, body?: unknown, context?: string) => Promise<Answer>;
}

export function bearerOf(edge: TestEdge, token: string): Pick<TestUser, "token" | "env" | "api"> {
  return {
    token,
    env: { TUNNEL_SERVER: edge.server, TUNNEL_TOKEN: token },
    api: (method, path, body, context = "personal") =>
      edge.api(method, path, body, { token, headers: { "tunnel-context": context } }),
  };
}

export async function addUser(
  edge: TestEdge,
  name: string,
  fields: object = {},
): Promise<TestUser> {
  const { status, json } = await edge.api("POST", "/api/users", { name, ...fields });
  assert.equal(status, 201);
  return { id: json.id, name, ...bearerOf(edge, json.token) };
}
