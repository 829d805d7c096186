// Safari keeps no `Secure` cookie from plain HTTP, not even from localhost.
import { expect, test } from "vitest";
import { cookie, readCookie, withLocalCopies } from "../../durable-objects/http/cookies.ts";
import { mirror } from "../harness/app.ts";
import { CookieJar, signedIn } from "../harness/cookie-jar.ts";
import { ADMIN_TOKEN } from "../harness/edge.ts";
import { edgeForFile } from "../harness/file-edge.ts";
import { openTunnel } from "../harness/tunnel.ts";

const edge = await edgeForFile();
const safari = () => new CookieJar({}, { keepsSecure: false });

test("signs in to a local edge, renews its session and signs out", async () => {
  const jar = await signedIn(edge.server, ADMIN_TOKEN, safari());
  expect((await jar.call("POST", `${edge.server}/api/auth/refresh`)).status).toBe(200);
  expect((await jar.send(`${edge.server}/api/me`)).status).toBe(200);
  await jar.call("POST", `${edge.server}/api/auth/sign-out`);
  expect(jar.cookieFor(edge.server)).toBe("");
});

test("passes a tunnel's login, and the app can neither see nor set the cookie", async () => {
  await using tunnel = await openTunnel(
    edge,
    (request, response) =>
      mirror(request, response.setHeader("set-cookie", "__Local-tunnel-pass=planted")),
    { args: ["--require-login"] },
  );
  const jar = await signedIn(edge.server, ADMIN_TOKEN, safari());
  const page = await jar.navigate(tunnel.url);
  expect(page.status).toBe(200);
  expect(page.json.headers.cookie).toBeUndefined();
  expect(page.headers["set-cookie"]).toBeUndefined();
});

test.each([
  "https://tunnel.example.com/",
  "https://localhost/",
  "http://tunnel.example.com/",
  "http://localhost.example.com/",
  "http://example.com/.localhost/",
])("%s neither sets nor reads a cookie that is not Secure", (url) => {
  const cookies = [cookie("session", "secret", 1000)];
  expect(withLocalCopies(url, cookies)).toEqual(cookies);
  const request = new Request(url, { headers: { cookie: "__Local-tunnel-session=secret" } });
  expect(readCookie(request, "session")).toBeUndefined();
});
