import { index, integer, sqliteTable, text } from "drizzle-orm/sqlite-core";

// Times are milliseconds since the epoch.

export const users = sqliteTable("users", {
  id: text("id").primaryKey(),
  name: text("name").notNull().unique(),
  createdAt: integer("created_at").notNull(),
});

export const tokens = sqliteTable("tokens", {
  id: text("id").primaryKey(),
  userId: text("user_id")
    .notNull()
    .references(() => users.id, { onDelete: "cascade" }),
  /** SHA-256, in hex. Tokens are random, so a slow hash would add nothing. */
  hash: text("hash").notNull().unique(),
  createdAt: integer("created_at").notNull(),
});

export const tunnels = sqliteTable("tunnels", {
  id: text("id").primaryKey(),
  ownerId: text("owner_id").notNull(),
  /** The hostname that the tunnel was created for. Its other hostnames are aliases. */
  name: text("name").notNull(),
  createdAt: integer("created_at").notNull(),
  lastUsedAt: integer("last_used_at").notNull(),
  /** Set until the tunnel's object has erased itself; then the row goes. */
  deletedAt: integer("deleted_at"),
  /** Raised in the batch that changes the policy. A push is pending while it is ahead. */
  policyVersion: integer("policy_version").notNull().default(1),
  pushedVersion: integer("pushed_version").notNull().default(0),
});

export const hostnames = sqliteTable(
  "hostnames",
  {
    /** A label, without the edge's domain, so that names outlive a change of domain. */
    name: text("name").primaryKey(),
    tunnelId: text("tunnel_id")
      .notNull()
      .references(() => tunnels.id, { onDelete: "cascade" }),
  },
  (table) => [index("hostnames_tunnel").on(table.tunnelId)],
);
