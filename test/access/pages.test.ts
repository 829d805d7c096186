import { setTimeout as sleep } from "node:timers/promises";
import { TOTP } from "otpauth";
import { describe, expect, test } from "vitest";
import { hasBrowser, pagesForFile } from "../harness/browser.ts";
import { Cli, runCli } from "../harness/cli.ts";
import { ADMIN_TOKEN, TestEdge } from "../harness/edge.ts";
import { runAsAdmin } from "../harness/history.ts";
import { scratchDirectory } from "../harness/scratch.ts";
import { openTunnel } from "../harness/tunnel.ts";
import { addUser } from "../harness/users.ts";

const newPage = pagesForFile();
const press = (page, name) => page.getByRole("button", { name, exact: true }).click();
const sees = (page, text) => page.getByText(text).locator("visible=true").first().waitFor();
const hello = (_request, response) =>
  response.setHeader("content-type", "text/html").end("the app");

async function openAs(page, control, token) {
  await page.goto(
    (
      await runCli(["open", "--no-browser", "--server", control], { env: { TUNNEL_TOKEN: token } })
    ).stdout.trim(),
  );
  await press(page, "Continue");
  await sees(page, "Get started");
}

describe.runIf(hasBrowser())("in a browser", () => {
  test(
    "a sign-in page takes no click before its script has arrived",
    { tags: ["long"] },
    async () => {
      await using edge = await TestEdge.start();
      await using page = await newPage();
      await page.route("**/*.js", async (route) => {
        // This stands for a slow link.
        await sleep(1000);
        await route.continue();
      });
      await page.goto(edge.server, { waitUntil: "commit" });
      await page.getByLabel("Your user name").fill("Founder");
      await page.getByLabel("Admin token").fill("a wrong token");
      const posted = page.waitForRequest((request) => request.method() === "POST");
      await press(page, "Continue as an admin");
      expect(new URL((await posted).url()).pathname).toMatch(/^\/api\//);
    },
  );

  test(
    "a new edge is claimed with the admin token, and its admin comes back by passkey and by password",
    { tags: ["long"] },
    async () => {
      await using edge = await TestEdge.start();
      await using page = await newPage();
      const devtools = await page.context().newCDPSession(page);
      await devtools.send("WebAuthn.enable");
      const options = {
        protocol: "ctap2",
        transport: "internal",
        hasResidentKey: true,
        hasUserVerification: true,
        isUserVerified: true,
      } as const;
      await devtools.send("WebAuthn.addVirtualAuthenticator", { options });

      await page.goto(edge.server);
      await page.getByLabel("Your user name").fill("Founder");
      await page.getByLabel("Admin token").fill("I was here first");
      await press(page, "Continue as an admin");
      await sees(page, "does not know this token");
      await page.getByLabel("Admin token").fill(ADMIN_TOKEN);
      await press(page, "Continue as an admin");
      await page.getByRole("link", { name: "your account" }).click();
      await press(page, "Add a passkey");
      await sees(page, /^Passkey$/);
      await page.getByText("Set a password").click();
      await page.getByLabel("New password").fill("a long enough password");
      await press(page, "Save password");
      await sees(page, "Change your password");

      await press(page, "Sign out");
      const answer = page.waitForRequest("**/api/auth/passkey");
      await press(page, "Use a passkey");
      await sees(page, "By passkey");
      const again = { token: null, headers: { origin: edge.server } };
      expect(
        (await edge.api("POST", "/api/auth/passkey", (await answer).postDataJSON(), again)).status,
      ).toBe(401);

      await press(page, "Sign out");
      await page.getByLabel("User name").fill("founder");
      await page.getByLabel("Password").fill("a long enough password");
      await press(page, "Sign in");
      await page.getByAltText("A QR code of the key").waitFor();
      await page
        .getByLabel("The code that it shows")
        .fill(new TOTP({ secret: await page.innerText("[data-show=secret]") }).generate());
      await page.keyboard.press("Enter");
      await sees(page, /(\w{5}-){3}\w{5}/);
      await press(page, "I have saved them");
      await sees(page, "10 recovery codes");

      // A stale access cookie is refreshed without a word.
      await edge.sql("UPDATE sessions SET refreshed_at = 0");
      await page.reload();
      await sees(page, "By password");
      expect(
        await page.evaluate("fetch('/api/me').then((response) => response.json())"),
      ).toMatchObject({ name: "founder", admin: true });
    },
  );

  test(
    "an invitation makes an account, and tunnel login is approved from there",
    { tags: ["long"] },
    async () => {
      await using edge = await TestEdge.start();
      await using page = await newPage();
      using home = scratchDirectory();
      await page.goto(
        /http\S+#\S+/.exec((await runAsAdmin(edge, ["invite", "create"])).stderr)?.[0] ?? "",
      );
      await page.getByLabel("Choose a user name").fill("newcomer");
      await press(page, "Create my account");
      await sees(page, "Get started");

      await using login = new Cli(["login", "--browser", "--server", edge.server], {
        home: home.path,
        env: { SSH_CONNECTION: "1", BROWSER: "" },
      });
      const [, code = ""] = await login.printed(/page shows (\S+)\./);
      await page.goto(`${edge.server}/device`);
      await page.getByLabel("The code").fill(code.toLowerCase());
      await press(page, "Continue");
      await press(page, "Approve");
      await sees(page, "back to your terminal");
      expect(await login.exited).toBe(0);
      expect((await runCli(["whoami"], { home: home.path })).stdout).toEqual(
        expect.stringContaining("newcomer"),
      );
    },
  );

  test("the password form and a share link lead to the app", async () => {
    await using edge = await TestEdge.start();
    await using tunnel = await openTunnel(edge, hello, { args: ["--password", "open-sesame"] });
    await using page = await newPage();
    await page.goto(`${tunnel.url}/deep?a=1`);
    await page.getByLabel("Password").fill("open-sesame");
    await press(page, "Continue");
    await sees(page, "the app");
    expect(page.url()).toBe(`${tunnel.url}/deep?a=1`);

    await edge.api("PATCH", `/api/tunnels/${tunnel.id}`, {
      rules: { password: "open-sesame", requireLogin: true },
    });
    await page.reload();
    await page.getByLabel("Password").fill("open-sesame");
    await press(page, "Continue");
    await sees(page, "To visit");

    await using guest = await newPage();
    await guest.goto((await runAsAdmin(edge, ["share", "create", tunnel.name])).stdout.trim());
    await sees(guest, "the app");
    expect(guest.url()).toBe(`${tunnel.url}/`);
  });

  // With this domain, tunnels and the control host are one site, as they are in production.
  test.each([
    ["host", "example.localhost", "tunnel.example.localhost"],
    ["path", "", "localhost"],
  ])(
    "in %s mode, a tunnel's page cannot read or drive the account, or plant a cookie",
    { tags: ["long"] },
    async (_mode, DOMAIN, host) => {
      await using edge = await TestEdge.start({ DOMAIN });
      const control = `http://${host}:${edge.port}`;
      const [victim, attacker] = [await addUser(edge, "victim"), await addUser(edge, "attacker")];
      await using attackers = await newPage();
      await openAs(attackers, control, attacker.token);
      const planted = (await attackers.context().cookies()).flatMap(({ name, value }) =>
        [`${name}=${value}`, `=${name}=${value}`].flatMap((pair) => [
          `${pair}; Secure; Path=/`,
          `${pair}; Secure; Path=/api; Domain=${DOMAIN || host}`,
        ]),
      );
      const cookiesSeen: unknown[] = [];
      await using tunnel = await openTunnel(edge, (request, response) => {
        cookiesSeen.push(request.headers.cookie);
        hello(request, response.setHeader("set-cookie", planted));
      });

      await using page = await newPage();
      await openAs(page, control, victim.token);
      await page.goto(`${tunnel.url}/`);
      const { url: link } = (await attacker.api("POST", "/api/auth/links")).json;
      const loot = await page.evaluate(
        async ([origin, cookies, secret]) => {
          const post = (path, body) =>
            fetch(origin + path, {
              method: "POST",
              mode: "no-cors",
              credentials: "include",
              body: JSON.stringify(body),
            }).then(() => "");
          const readWindow = async (other) => {
            while (!other.closed && other.location.href === "about:blank")
              await new Promise((resolve) => setTimeout(resolve, 20));
            return other.document.body.innerText;
          };
          const attempts = [
            async () => cookies.forEach((cookie) => (document.cookie = cookie)),
            async () => (await fetch(`${origin}/api/me`, { credentials: "include" })).text(),
            () => post("/api/teams", { slug: "driven" }),
            () => post("/api/auth/sign-out", {}),
            () => post("/api/auth/secret", { secret }),
            () =>
              readWindow(
                document.body.appendChild(
                  Object.assign(document.createElement("iframe"), { src: `${origin}/account` }),
                ).contentWindow,
              ),
            () => readWindow(window.open(`${origin}/account`)),
          ];
          const results: unknown[] = [];
          for (const attempt of attempts) results.push(await attempt().catch(() => ""));
          return results.join("");
        },
        [control, planted, new URL(link).hash.slice(1)] as const,
      );

      await page.goto(`${control}/account`);
      expect(loot).toBe("");
      expect(cookiesSeen.join().includes("tnb_")).toBe(false);
      expect(
        await page.evaluate("fetch('/api/me').then((response) => response.json())"),
      ).toMatchObject({ name: "victim", teams: [] });
    },
  );
});
