import { parseQuantity } from "../../protocol/formats/quantities.ts";
import { MINUTE_MS } from "../../protocol/limits.ts";
import { POLICY_PHASES } from "../config/other-tools.ts";
import type { HeaderOption } from "../options/header-flags.ts";
import type { Draft } from "./draft.ts";
import { Section } from "./section.ts";

// Turns an ngrok traffic policy into rules. An action that is not known here counts as a lost rule.

type Action = (config: Section, draft: Draft, headers: HeaderOption) => void;

/** These keep no visitor out. */
const HARMLESS_ACTIONS = ["log", "compress-response", "circuit-breaker", "set-vars"];

const ACTIONS = new Map<string, Action>([
  ["basic-auth", basicAuth],
  ["restrict-ips", (config, draft) => draft.addresses(config.texts("allow"), config.texts("deny"))],
  ["oauth", (config, draft) => oauth(config, draft, [])],
  ["verify-webhook", (config, draft) => verifyWebhook(config, draft)],
  ["rate-limit", rateLimit],
  ["add-headers", addHeaders],
  ["remove-headers", removeHeaders],
]);

export function readPolicy(policy: Section, draft: Draft): void {
  for (const phase of POLICY_PHASES) {
    const isResponse = phase === "on_http_response" || phase === "outbound";
    for (const node of policy.items(phase)) {
      const rule = new Section(node, `${phase}.`);
      rule.take("name");
      const conditions = rule.texts("expressions");
      for (const action of rule.items("actions"))
        readAction(new Section(action), conditions, draft, isResponse);
      draft.loseUnknown(rule.unread);
    }
  }
}

function readAction(
  action: Section,
  conditions: string[],
  draft: Draft,
  isResponse: boolean,
): void {
  const type = action.text("type") ?? "with no type";
  if (HARMLESS_ACTIONS.includes(type)) return draft.note(`The action ${type} was left out.`);
  const config = action.section("config");
  if (config.truth("enforce") === false)
    return draft.note(`The action ${type} was left out, because it was not enforced.`);

  const [condition = "", another] = conditions.map((text) => text.replaceAll(/\s/g, ""));
  const emails = type === "deny" && !another ? emailsLetIn(condition) : undefined;
  const path = type === "verify-webhook" && !another ? pathOf(condition) : undefined;
  const read = ACTIONS.get(type);
  if (emails) {
    config.take("status_code");
    draft.login(emails);
  } else if (path) {
    verifyWebhook(config, draft, path);
  } else if (read && conditions.length === 0) {
    read(config, draft, isResponse ? "responseHeader" : "requestHeader");
  } else {
    return draft.lose(`Tunnel has no action ${type}${read ? " with a condition" : ""}.`);
  }
  draft.loseUnknown(action.unread.map((key) => `${key} for ${type}`));
}

const QUOTED = String.raw`['"]([\w.+@-]+)['"]`;
const EMAIL = String.raw`actions\.ngrok\.oauth\.identity\.email`;

/** Reads the usual conditions for denying everyone but some people. The text has no white space. */
function emailsLetIn(condition: string): string[] | undefined {
  const match = (pattern: string): string | undefined =>
    new RegExp(`^${pattern}$`).exec(condition)?.[1];
  const suffix = match(String.raw`!\(?${EMAIL}\.endsWith\(${QUOTED}\)\)?`);
  if (suffix?.startsWith("@")) return [`*${suffix}`];
  const list =
    match(`${EMAIL}!=(${QUOTED})`) ?? match(String.raw`!\(${EMAIL}in\[((${QUOTED},?)+)\]\)`);
  return list?.match(/[\w.+@-]+/g) ?? undefined;
}

/** A rule here covers whole segments, so `startsWith('/hook')`, which covers /hooks, is not one. */
function pathOf(condition: string): string | undefined {
  const [, exact, prefix] =
    /^req\.url\.path(?:==['"](\/[\w/.-]*)['"]|\.startsWith\(['"](\/[\w/.-]*)\/['"]\))$/.exec(
      condition,
    ) ?? [];
  return exact ?? prefix;
}

function basicAuth(config: Section, draft: Draft): void {
  config.take("realm");
  const credentials = config.texts("credentials");
  if (credentials.length === 0) draft.lose("The action basic-auth names no user.");
  draft.basicAuth(credentials);
}

export function oauth(config: Section, draft: Draft, emails: string[]): void {
  config.take("provider", "scopes", "oauth_scopes", "client_secret", "auth_id");
  draft.leaveOut(config.take("max_session_duration", "idle_session_timeout", "auth_cookie_domain"));
  if (config.truth("allow_cors_preflight")) draft.keys.set("allow_preflight", true);
  if (config.take("client_id").length > 0 && emails.length === 0)
    draft.lose("Your own OAuth app may have let in only some people. Name them in allow_email.");
  draft.login(emails);
}

export function verifyWebhook(config: Section, draft: Draft, path?: string): void {
  config.take("secret");
  draft.verify(config.text("provider") ?? "", path);
}

function rateLimit(config: Section, draft: Draft): void {
  config.take("name", "algorithm");
  const windowMs = parseQuantity("duration", config.text("rate") ?? "");
  const perMinute = Math.floor((Number(config.text("capacity")) * MINUTE_MS) / windowMs);
  const buckets = config.texts("bucket_key").filter((key) => !/^req\.host$/i.test(key));
  const isPerVisitor = buckets.every((key) => /^conn\.client_?ip$/i.test(key));
  if (!(Number.isFinite(perMinute) && perMinute >= 1 && isPerVisitor))
    return draft.lose("Tunnel limits only requests a minute, in all or for each address.");
  if (windowMs !== MINUTE_MS) draft.note("Its rate limit is now counted by the minute.");
  draft.setRule(buckets.length > 0 ? "visitor_rate_limit" : "rate_limit", perMinute);
}

function addHeaders(config: Section, draft: Draft, option: HeaderOption): void {
  const headers = config.section("headers");
  for (const name of headers.keys) {
    const value = headers.text(name) ?? "";
    // The app may trust such a header, so a visitor must not be able to send it instead.
    const isComputed = value.includes("${");
    if (isComputed) draft.note(`ngrok computed the header ${name}. It is now removed instead.`);
    draft.header(option, name, isComputed ? "" : value);
  }
}

function removeHeaders(config: Section, draft: Draft, option: HeaderOption): void {
  for (const name of config.texts("headers")) draft.header(option, name, "");
}
