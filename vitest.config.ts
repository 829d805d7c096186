import { defineConfig } from "vitest/config";
import { PATIENCE_MS } from "./test/harness/wait.ts";

const OFFLINE = { WRANGLER_SEND_METRICS: "false", CLOUDFLARE_CF_FETCH_ENABLED: "false" };

export default defineConfig(({ mode }) => ({
  test: {
    // These tests install from npm and take minutes, so they have commands of their own.
    ...(mode === "package" || mode === "windows"
      ? {
          include: [`test/${mode}/*.test.ts`],
          testTimeout: 600_000,
          hookTimeout: 600_000,
          env: OFFLINE,
        }
      : {
          include: ["**/*.test.ts"],
          exclude: ["**/node_modules/**", "test/compat/**", "test/package/**", "test/windows/**"],
          testTimeout: 4 * PATIENCE_MS,
          hookTimeout: PATIENCE_MS,
          env: {
            ...OFFLINE,
            // Nothing here leaves loopback, and Node would parse these certificates at every start.
            NODE_EXTRA_CA_CERTS: "",
            QUICK_TESTS: mode === "long" ? "" : "1",
          },
        }),
    tags: [
      {
        name: "long",
        description: "A scenario that only `npm run test:long` runs.",
        skip: mode !== "long",
        timeout: 600_000,
      },
    ],
    globalSetup: "test/harness/compile-cache.ts",
    expect: { poll: { timeout: PATIENCE_MS } },
    // End-to-end tests often wait, for sockets and for the product's own timeouts.
    maxWorkers: 4,
    // Each file has its own edge, so a worker can keep Miniflare and Playwright loaded.
    isolate: false,
  },
}));
