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
    globalSetup: "test/harness/compile-cache.ts",
    expect: { poll: { timeout: 20_000 } },
    // End-to-end tests often wait, for sockets and for the product's own timeouts.
    maxWorkers: 4,
    // Each file has its own edge, so a worker can keep Miniflare and Playwright loaded.
    isolate: false,
  },
}));
