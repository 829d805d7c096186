import { defineConfig } from "vitest/config";

export default defineConfig(({ mode }) => ({
  test: {
    // The package's tests install from npm and take minutes, so they have a command of their own.
    ...(mode === "package"
      ? { include: ["test/package/*.test.ts"], testTimeout: 600_000, hookTimeout: 600_000 }
      : {
          include: ["**/*.test.ts"],
          exclude: ["**/node_modules/**", "test/compat/**", "test/package/**"],
          testTimeout: 60_000,
          hookTimeout: 60_000,
        }),
    env: { WRANGLER_SEND_METRICS: "false", CLOUDFLARE_CF_FETCH_ENABLED: "false" },
    // End-to-end tests mostly wait, for sockets and for the product's own timeouts.
    maxWorkers: 3,
  },
}));
