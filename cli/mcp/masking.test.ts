import { expect, test } from "vitest";
import { Masker } from "./masking.ts";

const HIDDEN = "Zq81xTTw0LmPq81xTTw0LmP";

test.for([
  `{"client_secret": "${HIDDEN}"}`,
  `{"user":{"apiKey":"a\\"${HIDDEN}"}}`,
  `{"tokens":["one", "${HIDDEN}"]}`,
  `{"password":"${HIDDEN}`,
  JSON.stringify({ payload: JSON.stringify({ token: HIDDEN }) }),
  `user%5Bpassword%5D=${HIDDEN}&next=1`,
  `/callback?code=${HIDDEN}`,
  `/page?next=/reset?token=${HIDDEN}`,
  `{"link":"https://app.test/?a=1&sig=${HIDDEN}"}`,
  `Content-Disposition: form-data; name="password"\r\n\r\n${HIDDEN}\r\n--x`,
  `<wsse:Password>${HIDDEN}</wsse:Password>`,
  `use Bearer ${HIDDEN}`,
  `eyJhbGciOiJIUzI1NiJ9.${HIDDEN}.c2ln`,
  `postgres://me:${HIDDEN}@db/app`,
  ...["tnl_", "sk_live_", "whsec_", "ghp_"].map((prefix) => `it is ${prefix}${HIDDEN}.`),
])("masks %s", (text) => {
  expect(new Masker().text(text)).toContain("[masked]");
  expect(new Masker().text(text)).not.toContain(HIDDEN);
});

test.for([
  '{"code":"card_declined","author":"ada","monkey":1,"has_password":true}',
  "/search?q=token&page=2",
  "<title>Sign in</title>",
])("leaves %s", (text) => {
  expect(new Masker().text(text)).toBe(text);
});
