import { defineConfig } from "vitest/config";

export default defineConfig({
  test: {
    include: ["**/*.test.ts"],
    exclude: ["**/node_modules/**", "test/compat/**"],
    env: { WRANGLER_SEND_METRICS: "false", CLOUDFLARE_CF_FETCH_ENABLED: "false" },
    testTimeout: 60_000,
    hookTimeout: 60_000,
    // End-to-end tests mostly wait, for sockets and for the product's own timeouts.
    maxWorkers: 3,
  },
});
