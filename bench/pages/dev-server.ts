import assert from "node:assert/strict";
import { cpSync, globSync, readFileSync, symlinkSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { freePort } from "../../test/harness/app.ts";
import { ROOT, scratchDirectory } from "../../test/harness/scratch.ts";
import { visit } from "../../test/harness/visitor.ts";
import { eventually } from "../../test/harness/wait.ts";
import { BUNDLE_FILE } from "../payloads.ts";
import { start } from "../processes.ts";

export const DEV_PAGE = "/index.html";
export const BUNDLE_PAGE = "/bundle.html";

const MODULES = join(ROOT, "node_modules");

/** The page is the dashboard with the parts that it would load later, and one more package. */
const ENTRY_IMPORTS = [
  "./dashboard/styles/index.css",
  "./dashboard/main.tsx",
  "./dashboard/inspector/inspector.tsx",
  "./dashboard/admin/admin-pages.tsx",
  "./dashboard/reference/reference-page.tsx",
  "jose",
];
/** Vite serves these file by file, as it does a workspace's own packages. */
const UNBUNDLED = ["jose"];

/** More icons bring the page to about 340 files. */
const SPARE_ICONS = 95;

function viteConfig(root: string): string {
  const settings = {
    cacheDir: ".vite",
    optimizeDeps: {
      entries: ["main.ts"],
      exclude: UNBUNDLED,
      // Zod's messages in other languages would take the page well over 9 MB.
      rolldownOptions: {
        resolve: { alias: { "../locales/index.js": join(MODULES, "zod/v4/locales/en.js") } },
      },
    },
    resolve: { alias: { "lucide-react": join(root, "icons/index.mjs") } },
    server: { watch: null, fs: { allow: [root, MODULES] } },
  };
  return `import react from "@vitejs/plugin-react";
    export default { ...${JSON.stringify(settings)}, plugins: [react()] };`;
}

/** Lists the icons that the dashboard uses, and the spare ones. All of them would be 4.6 MB. */
function iconIndex(root: string): string {
  const imports = globSync(join(root, "dashboard/**/*.{ts,tsx}")).flatMap(
    (file) => /import \{([^}]*)\} from "lucide-react"/.exec(readFileSync(file, "utf8"))?.[1] ?? [],
  );
  const used = new Set(imports.join().match(/[A-Z]\w*/g));
  const icons = readFileSync(join(root, "icons/lucide-react.mjs"), "utf8")
    .split("\n")
    .filter((line) => line.startsWith("export {"));
  const isUsed = (line: string): boolean => line.split(/\W/).some((word) => used.has(word));
  const spare = icons.filter((line, index) => index % 10 === 0 && !isUsed(line));
  return [...icons.filter(isUsed), ...spare.slice(0, SPARE_ICONS)].join("\n");
}

const html = (script: string): string =>
  `<!doctype html><html><head><title>Benchmark</title></head><body><div id="app"></div>${script}</body></html>`;

function writeProject(root: string): void {
  for (const folder of ["dashboard", "protocol"])
    cpSync(join(ROOT, folder), join(root, folder), { recursive: true });
  cpSync(join(ROOT, "tsconfig.base.json"), join(root, "tsconfig.base.json"));
  cpSync(join(MODULES, "lucide-react/dist/esm"), join(root, "icons"), { recursive: true });
  symlinkSync(MODULES, join(root, "node_modules"));
  // Vite serves what is in public/ as it is, without a source map.
  cpSync(BUNDLE_FILE, join(root, "public/bundle.js"));

  const files = {
    "vite.config.mjs": viteConfig(root),
    "icons/index.mjs": iconIndex(root),
    "main.ts": ENTRY_IMPORTS.map((path) => `import "${path}";\n`).join(""),
    [DEV_PAGE]: html('<script type="module" src="/main.ts"></script>'),
    [`public${BUNDLE_PAGE}`]: html('<script src="/bundle.js"></script>'),
  };
  for (const [path, text] of Object.entries(files)) writeFileSync(join(root, path), text);
}

/** Starts Vite in its own process, on a project that has both pages. */
export async function startDevServer(): Promise<AsyncDisposable & { port: number; url: string }> {
  await using stack = new AsyncDisposableStack();
  const root = stack.use(scratchDirectory()).path;
  writeProject(root);

  const port = await freePort();
  const url = `http://127.0.0.1:${port}`;
  const address = ["--host", "127.0.0.1", "--port", String(port), "--strictPort"];
  stack.use(start(process.execPath, [join(MODULES, "vite/bin/vite.js"), root, ...address]));
  await eventually(async () => assert.equal((await visit(url)).status, 200));

  const owned = stack.move();
  return { port, url, [Symbol.asyncDispose]: () => owned.disposeAsync() };
}
