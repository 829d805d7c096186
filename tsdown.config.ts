import { fileURLToPath } from "node:url";
import { defineConfig } from "tsdown";

export default defineConfig({
  entry: { main: "cli/main.ts", "edge-host": "cli/edge/host/main.ts" },
  outDir: "dist/cli",
  platform: "node",
  target: "node20",
  fixedExtension: false,
  // Everything is bundled, so the package installs with no dependencies and starts quickly.
  deps: { onlyBundle: false, neverBundle: ["miniflare", "utf-8-validate", "react-devtools-core"] },
  alias: { bufferutil: fileURLToPath(new URL("cli/fast-mask.ts", import.meta.url)) },
  define: { "process.env.NODE_ENV": '"production"' },
  logLevel: "warn",
});
