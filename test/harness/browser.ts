import { existsSync } from "node:fs";
import { delimiter, resolve } from "node:path";
import { type Browser, chromium, type Page } from "playwright-core";
import { afterAll } from "vitest";

/** The shell is the same engine with no window around it, and takes half the CPU. */
const NAMES = process.env.CHROMIUM
  ? [process.env.CHROMIUM]
  : ["chromium-headless-shell", "chromium"];
const PATH = NAMES.flatMap((name) =>
  (name.includes("/") ? ["."] : (process.env.PATH ?? "").split(delimiter)).map((directory) =>
    resolve(directory, name),
  ),
).find(existsSync);
const MISSING = `Chromium was not found as ${NAMES.join(" or ")}. Install it, or set CHROMIUM to its path.`;

/** CI installs Chromium, and so never skips the tests that need it. */
export function hasBrowser(): boolean {
  if (!PATH && !process.env.CI) console.warn(`Skipping browser tests: ${MISSING}`);
  return Boolean(PATH ?? process.env.CI);
}

/** A Chromium that can reach the hosts that `rules` map, and nothing else. The rules cover IP addresses too. */
export function launchChromium(rules: string, args: string[] = []): Promise<Browser> {
  if (!PATH) throw new Error(MISSING);
  const quiet = ["gpu", "quic", "background-networking", "component-update", "sync"].map(
    (feature) => `--disable-${feature}`,
  );
  return chromium.launch({
    executablePath: PATH,
    args: [
      `--host-resolver-rules=${rules}, MAP * ~NOTFOUND`,
      "--no-proxy-server",
      ...quiet,
      ...args,
    ],
  });
}

/** Gives blank pages with no cookies, of a browser that starts on first use. */
export function pagesForFile(): () => Promise<Page> {
  let browser: Promise<Browser> | undefined;
  afterAll(async () => (await browser)?.close());
  return async () => {
    browser ??= launchChromium(
      "MAP *.localhost 127.0.0.1, MAP localhost 127.0.0.1, EXCLUDE 127.0.0.1",
    );
    const page = await (await browser).newPage();
    page.setDefaultTimeout(20_000);
    return page;
  };
}
