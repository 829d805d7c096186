import { describe, expect, test } from "vitest";
import { hasBrowser, pagesForFile } from "../harness/browser.ts";
import { edgeForFile } from "../harness/file-edge.ts";
import { CLIENT, startOidc } from "./identity-providers.ts";

const edge = await edgeForFile();
const newPage = pagesForFile();
const configure = (signIn) => edge.api("PATCH", "/api/settings", { signIn });
const provider = (url) => ({ kind: "oidc", url, ...CLIENT, members: { users: ["ann"] } });

describe.runIf(hasBrowser())("with one way to sign in", { tags: ["long"] }, () => {
  test("a browser goes straight there, but not after a failure or after signing out", async () => {
    const accounts = { 1: { preferred_username: "ann" } };
    await using oidc = await startOidc(`${edge.server}/auth/callback`, accounts);
    await configure({ oidcOnly: true, providers: { corp: provider(oidc.url) } });
    await using page = await newPage();
    const button = page.getByRole("button", { name: "Continue with corp" });
    const expectToWait = async () => {
      await button.waitFor();
      expect(await page.locator("[data-at-once]").count()).toBe(0);
    };

    await page.goto(`${edge.server}/account`, { waitUntil: "commit" });
    await page.getByRole("link", { name: "Cancel" }).click();
    await page.getByRole("link", { name: "Start again" }).click();
    await expectToWait();

    await page.context().clearCookies();
    await page.goto(`${edge.server}/account`, { waitUntil: "commit" });
    await page.fill("[name=login]", "1");
    await page.fill("[name=password]", "any");
    await page.getByRole("button", { name: "Sign-in" }).click();
    await page.getByRole("button", { name: "Continue" }).click();
    await page.getByRole("heading", { name: "Sessions" }).waitFor();

    // This cookie of the last attempt lasts ten minutes only.
    await page.context().clearCookies({ name: /flow$/ });
    await page.getByRole("button", { name: "Sign out", exact: true }).click();
    await expectToWait();
    await button.click();
    await page.getByRole("heading", { name: "Sessions" }).waitFor();
  });

  test("a provider that is down leaves the page with the reason, and a choice stays a choice", async () => {
    const stopped = await startOidc(`${edge.server}/auth/callback`, {});
    await stopped[Symbol.asyncDispose]();
    await configure({ oidcOnly: true, providers: { corp: provider(stopped.url) } });
    await using page = await newPage();
    await page.goto(edge.server);
    await page.getByRole("alert").getByText("corp").waitFor();

    const choices = [
      { oidcOnly: false },
      { oidcOnly: true, providers: { other: provider(stopped.url) } },
    ];
    for (const signIn of choices) {
      await configure(signIn);
      await page.context().clearCookies();
      await page.goto(edge.server);
      expect(await page.locator("[data-at-once]").count()).toBe(0);
    }
  });
});
