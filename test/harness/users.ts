import { createHash, randomUUID } from "node:crypto";
import type { TestEdge } from "./edge.ts";

/** Adds a user to the edge, and gives their token. */
export async function addUser(edge: TestEdge, name: string): Promise<string> {
  const token = `tnl_${randomUUID()}`;
  const hash = createHash("sha256").update(token).digest("hex");
  await edge.api("GET", "/api/status");
  await edge.sql("INSERT INTO users (id, name, created_at) VALUES (?, ?, 0)", `usr_${name}`, name);
  await edge.sql(
    "INSERT INTO tokens (id, user_id, hash, created_at) VALUES (?, ?, ?, 0)",
    `tok_${name}`,
    `usr_${name}`,
    hash,
  );
  return token;
}
