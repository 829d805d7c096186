import { fileURLToPath } from "node:url";
import { defineConfig } from "tsdown";

const LIBRARY = { index: "cli/library/index.ts" };
const SHARED = {
  outDir: "dist/cli",
  platform: "node",
  fixedExtension: false,
  clean: false,
  logLevel: "warn",
} as const;

export default defineConfig([
  {
    ...SHARED,
    entry: { ...LIBRARY, main: "cli/main.ts", "edge-host": "cli/edge/host/main.ts" },
    target: "node20",
    dts: false,
    // Everything is bundled, so the package installs with no dependencies and starts quickly.
    deps: {
      onlyBundle: false,
      neverBundle: ["miniflare", "utf-8-validate", "react-devtools-core"],
    },
    alias: { bufferutil: fileURLToPath(new URL("cli/fast-mask.ts", import.meta.url)) },
    define: { "process.env.NODE_ENV": '"production"' },
  },
  {
    ...SHARED,
    entry: LIBRARY,
    dts: { generator: "oxc", dtsOnly: true },
    banner: { dts: '/// <reference lib="esnext.disposable" />' },
  },
]);
