import { createHash, createHmac } from "node:crypto";
import * as github from "@octokit/webhooks-methods";
// oxlint-disable-next-line import/no-unassigned-import -- how the package is set up
import "@shopify/shopify-api/adapters/web-api";
import { ApiVersion, LogSeverity, shopifyApi } from "@shopify/shopify-api";
import { isValidSlackRequest } from "@slack/bolt";
import { Webhook as Standard } from "standardwebhooks";
import { Stripe } from "stripe";
import { Webhook as Svix } from "svix";
import twilio from "twilio";

// Each provider's official package verifies, and signs too wherever it can.

export const SECRET = `whsec_${btoa("made up for these tests")}`;

type Headers = Record<string, string>;

export interface Webhook {
  url: string;
  headers: Headers;
  body: string;
}

export interface Sender {
  /** For `--verify`. */
  provider: string;
  eventType: string;
  signsTime: boolean;
  make: (url: string, seconds: number, secret: string) => Promise<Webhook>;
  /** Rejects, or gives false, when the app would refuse it. */
  check: (webhook: Webhook) => Promise<unknown>;
}

/** It would not survive being parsed and written again. */
const JSON_BODY = '{"type": "order.paid",  "action": "opened", "n": 1.0, "s": "é"}';
const FORM = { To: "+15005550006", Body: "é & +", MessageStatus: "delivered" };

const json = (url: string, headers: Headers): Webhook => ({
  url,
  body: JSON_BODY,
  headers: { "content-type": "application/json", ...headers },
});

const standardLike = (
  provider: string,
  prefix: string,
  Library: typeof Standard | typeof Svix,
): Sender => ({
  provider,
  eventType: "order.paid",
  signsTime: true,
  make: async (url, seconds, secret) =>
    json(url, {
      [`${prefix}-id`]: "msg_1",
      [`${prefix}-timestamp`]: String(seconds),
      [`${prefix}-signature`]: `v1,${btoa("an older key's")} ${new Library(secret).sign("msg_1", new Date(seconds * 1000), JSON_BODY)}`,
    }),
  check: async ({ body, headers }) => new Library(SECRET).verify(body, headers),
});

const shopify = shopifyApi({
  apiKey: "key",
  apiSecretKey: SECRET,
  hostName: "localhost",
  isEmbeddedApp: false,
  apiVersion: Object.values(ApiVersion)[0],
  logger: { level: LogSeverity.Error },
});

export const SENDERS: Record<string, Sender> = {
  Stripe: {
    provider: "stripe",
    eventType: "order.paid",
    signsTime: true,
    make: async (url, timestamp, secret) =>
      json(url, {
        "stripe-signature": Stripe.webhooks.generateTestHeaderString({
          payload: JSON_BODY,
          secret,
          timestamp,
        }),
      }),
    check: async ({ body, headers }) =>
      Stripe.webhooks.constructEvent(body, headers["stripe-signature"] ?? "", SECRET),
  },
  GitHub: {
    provider: "github",
    eventType: "issues.opened",
    signsTime: false,
    make: async (url, _seconds, secret) =>
      json(url, {
        "x-github-event": "issues",
        "x-hub-signature-256": await github.sign(secret, JSON_BODY),
      }),
    check: ({ body, headers }) => github.verify(SECRET, body, headers["x-hub-signature-256"] ?? ""),
  },
  Slack: {
    provider: "slack",
    eventType: "order.paid",
    signsTime: true,
    make: async (url, seconds, secret) =>
      json(url, {
        "x-slack-request-timestamp": String(seconds),
        "x-slack-signature": `v0=${createHmac("sha256", secret).update(`v0:${seconds}:${JSON_BODY}`).digest("hex")}`,
      }),
    check: async ({ body, headers }) =>
      isValidSlackRequest({
        signingSecret: SECRET,
        body,
        headers: {
          "x-slack-signature": headers["x-slack-signature"] ?? "",
          "x-slack-request-timestamp": Number(headers["x-slack-request-timestamp"]),
        },
      }),
  },
  Shopify: {
    provider: "shopify",
    eventType: "orders/paid",
    signsTime: false,
    make: async (url, _seconds, secret) =>
      json(url, {
        "x-shopify-hmac-sha256": createHmac("sha256", secret).update(JSON_BODY).digest("base64"),
        "x-shopify-topic": "orders/paid",
        "x-shopify-shop-domain": "shop.example",
        "x-shopify-api-version": "2026-10",
        "x-shopify-webhook-id": "1",
      }),
    check: async ({ url, headers, body }) =>
      (
        await shopify.webhooks.validate({
          rawBody: body,
          rawRequest: new Request(url, { method: "POST", headers }),
        })
      ).valid,
  },
  "Standard Webhooks": standardLike("standard", "webhook", Standard),
  Svix: standardLike("svix", "svix", Svix),
  "Twilio, with a form": {
    provider: "twilio",
    eventType: "delivered",
    signsTime: false,
    make: async (url, _seconds, secret) => ({
      url,
      body: new URLSearchParams(FORM).toString(),
      headers: {
        "content-type": "application/x-www-form-urlencoded",
        "x-twilio-signature": twilio.getExpectedTwilioSignature(secret, url, FORM),
      },
    }),
    check: async ({ url, headers, body }) =>
      twilio.validateRequest(
        SECRET,
        headers["x-twilio-signature"] ?? "",
        url,
        Object.fromEntries(new URLSearchParams(body)),
      ),
  },
  "Twilio, with JSON": {
    provider: "twilio",
    eventType: "",
    signsTime: false,
    async make(bare, _seconds, secret) {
      const url = `${bare}?bodySHA256=${createHash("sha256").update(JSON_BODY).digest("hex")}`;
      return json(url, {
        "x-twilio-signature": twilio.getExpectedTwilioSignature(secret, url, {}),
      });
    },
    check: async ({ url, headers, body }) =>
      twilio.validateRequestWithBody(SECRET, headers["x-twilio-signature"] ?? "", url, body),
  },
};
