import { eq } from "drizzle-orm";
import type { Database } from "./database.ts";
import { tokens } from "./schema.ts";

export function findToken(db: Database, hash: string): Promise<{ userId: string } | undefined> {
  return db.select({ userId: tokens.userId }).from(tokens).where(eq(tokens.hash, hash)).get();
}
