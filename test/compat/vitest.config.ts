import { defineConfig } from "vitest/config";

export default defineConfig({
  test: {
    root: import.meta.dirname,
    include: ["*.test.ts"],
    globalSetup: "harness/setup.ts",
    env: { WRANGLER_SEND_METRICS: "false", CLOUDFLARE_CF_FETCH_ENABLED: "false" },
    testTimeout: 120_000,
    hookTimeout: 120_000,
    // Each file runs workerd, Chromium and a compiler.
    fileParallelism: false,
  },
});
