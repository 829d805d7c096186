import type { Page } from "playwright-core";
import { afterAll } from "vitest";
import { launchChromium } from "../../harness/browser.ts";
import type { TestEdge } from "../../harness/edge.ts";
import { edgeForFile } from "../../harness/file-edge.ts";

/** Not `localhost`: most frameworks trust every name under it, and would refuse nothing. */
const DOMAIN = "example.test";
/** A first page load waits for the framework's compiler. */
const PAGE_TIMEOUT_MS = 60_000;

export interface Stage {
  edge: TestEdge;
  /** A blank page with no cookies. Disposal closes it. */
  newPage: () => Promise<Page>;
}

/** One edge for a test file, and a Chromium that can reach nothing else. */
export async function stageForFile(): Promise<Stage> {
  const edge = await edgeForFile({ DOMAIN });
  const browser = await launchChromium(`MAP *.${DOMAIN}:${edge.port} 127.0.0.1:${edge.port}`, [
    // As over HTTPS, requests then carry the Sec-Fetch headers that dev servers check.
    `--unsafely-treat-insecure-origin-as-secure=*.${DOMAIN}`,
  ]);
  afterAll(() => browser.close());

  return {
    edge,
    async newPage() {
      const page = await browser.newPage();
      page.setDefaultTimeout(PAGE_TIMEOUT_MS);
      return page;
    },
  };
}

/** Resolves with a socket's URL once it has received such a message. Call it before navigating. */
export function socketReceiving(page: Page, message: RegExp): Promise<URL> {
  return new Promise((resolve) => {
    page.on("websocket", (socket) => {
      socket.on("framereceived", ({ payload }) => {
        if (message.test(payload.toString())) resolve(new URL(socket.url()));
      });
    });
  });
}

/** Marks the document, and returns a check for the mark, which a reload would wipe. */
export async function markDocument(page: Page): Promise<() => Promise<boolean>> {
  await page.evaluate("window.isMarked = true");
  return () => page.evaluate("window.isMarked === true");
}
