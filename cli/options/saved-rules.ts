import {
  getTunnel,
  type ListedTunnel,
  type Protections,
  type Tunnel,
} from "../../protocol/api/tunnels.ts";
import { secretChangeWarning } from "../../protocol/options/describe-backlogs.ts";
import { argumentsOf, valueOf } from "../../protocol/options/describe-rules.ts";
import { flagOf, type Option, type TunnelKind } from "../../protocol/options/option.ts";
import { appliesTo, OPTIONS_OF_RULES, type Rule, RULES } from "../../protocol/options/options.ts";
import { RULE_OPTIONS } from "../../protocol/options/rule-options.ts";
import { Protocol } from "../../protocol/protocols.ts";
import type { ShownRules } from "../../protocol/rules.ts";
import { formatVerification } from "../../protocol/webhooks/hmac-text.ts";
import { blockedWebhookWarnings } from "../agent/blocked-webhooks.ts";
import { idleSecretWarnings } from "../agent/rule-warnings.ts";
import type { Api } from "../api/api.ts";
import { EdgeRefusal } from "../api/edge-errors.ts";
import { Failure } from "../base/failure.ts";
import type { TunnelFlags } from "./flags.ts";
import { setProtectionVariables } from "./option-variables.ts";
import { envFlagOf, setSecretVariables } from "./secret-variables.ts";
import { listWebhookSecrets } from "./webhook-flags.ts";
import {
  covers,
  type Endpoint,
  formatEndpoint,
  parseSecrets,
  secretsFor,
} from "./webhook-secrets.ts";

// What the commands that save rules on the edge check first, and say afterwards.

type Saved = Pick<Tunnel, "protocol" | "rules">;

/** A redirect has the rules of a site. */
export const kindOf = ({ protocol }: Saved): TunnelKind =>
  Protocol.safeParse(protocol).data ?? "site";

/** Returns a record as it is before a change. A token may be allowed to write and not to read. */
export function readBefore(api: Api, id: string): Promise<ListedTunnel | "none" | "hidden"> {
  return api.call(getTunnel, { params: { id } }).catch((error: unknown) => {
    if (error instanceof EdgeRefusal && error.status === 404) return "none";
    if (error instanceof EdgeRefusal && error.status === 403) return "hidden";
    throw error;
  });
}

/** A webhook secret with no `--verify` is a new secret for the saved rules, so this names them. */
export function withSavedVerify<Flags extends TunnelFlags & { clearRules?: boolean }>(
  flags: Flags,
  { verify: saved = [] }: Partial<ShownRules>,
): Flags {
  if (!flags.webhookSecret || flags.verify || flags.clearRules) return flags;
  const secrets = parseSecrets(flags.webhookSecret);
  if (!saved.some((rule) => secrets.some((secret) => covers(secret, rule)))) return flags;
  // The list is saved as a whole, and the edge never gives a secret back.
  const providers = [...new Set(saved.map(({ provider }) => provider))];
  const named = providers.length > 1 ? secrets.filter(({ provider }) => provider) : secrets;
  if (!saved.every((rule) => named.some((secret) => covers(secret, rule)))) {
    const endpoints = [...new Set(saved.map(formatEndpoint))];
    const hasPaths = endpoints.length > providers.length;
    throw new Failure(
      "no_webhook_secret",
      `The saved rules verify ${(hasPaths ? endpoints : providers).join(" and ")}, and their secrets are replaced together.`,
      `Give --webhook-secret <provider>${hasPaths ? ":/<path>" : ""}=<secret> for each.`,
    );
  }
  return { ...flags, verify: [...new Set(saved.map(formatVerification))] };
}

/** Says what new secrets mean for the paths that now share one, and for stored webhooks. */
export function newSecretWarnings(
  named: TunnelFlags,
  before: (Saved & Protections) | "none" | "hidden",
): string[] {
  if (typeof before === "string" || !before.rules.verify?.length) return [];
  if (!withSavedVerify(named, before.rules).verify) return [];
  const shared = named.verify ? [] : sharingOneSecret(before.rules.verify, named.webhookSecret);
  return [
    shared.length > 0 &&
      `${shared.join(" and ")} now have one secret. For one each, give --webhook-secret <provider>:/<path>=<secret>.`,
    secretChangeWarning(before.backlog),
  ].filter((warning) => typeof warning === "string");
}

function sharingOneSecret(endpoints: Endpoint[], given: string[] = []): string[] {
  const secrets = parseSecrets(given);
  const groups = secrets.map((secret) => {
    const served = endpoints.filter((endpoint) => secretsFor(endpoint, secrets).includes(secret));
    return [...new Set(served.map(formatEndpoint))];
  });
  return groups.find((group) => group.length > 1) ?? [];
}

/** Returns the rule as its flags, one for each item. No secret is among them. */
function flagsOf(rule: Rule, rules: ShownRules): string[] {
  const value = valueOf(rule, rules);
  const flag = `--${value === false ? "no-" : ""}${flagOf(rule.name)}`;
  if (rule.type === "list") return argumentsOf(rule, rules).map((item) => `${flag} ${item}`);
  return value === undefined ? [] : [[flag, ...argumentsOf(rule, rules)].join(" ")];
}

/** Returns a line for each rule, and each item of a list, that a change removed. */
export function removalWarnings(before: Saved | "none" | "hidden", after: Saved): string[] {
  if (before === "none") return [];
  if (before === "hidden")
    return ["This token may not read the earlier rules, so any that were removed are not listed."];
  return RULES.flatMap((rule) => {
    const kept = flagsOf(rule, after.rules);
    if (rule.type !== "list" && kept.length > 0) return [];
    return flagsOf(rule, before.rules).filter((flag) => !kept.includes(flag));
  }).map((flag) => `Removed ${flag}`);
}

/** Warns of the webhooks that a record's rules, with the others in force, would refuse. */
export function webhookWarnings({ rules, rulesInForce }: Saved & Protections): string[] {
  return blockedWebhookWarnings(rulesInForce ?? [{ source: "record", rules }]);
}

/** Warns of the webhook secrets for which a new record has no rule, and of webhooks it refuses. */
export function creationWarnings(flags: TunnelFlags, record: Saved): string[] {
  const secrets = listWebhookSecrets(flags.webhookSecret, record.rules.verify).filter(
    ({ variable }) => !variable || appliesTo(kindOf(record), "verify"),
  );
  return [...idleSecretWarnings(secrets, [record.rules]), ...webhookWarnings(record)];
}

/** Warns of the secrets and variables that a change did not use. `options` are those that the command takes. */
export function unusedSecretWarnings(
  named: TunnelFlags,
  record: Saved,
  options: Option[] = OPTIONS_OF_RULES,
): string[] {
  const { name: webhookSecret } = RULE_OPTIONS.verify.secrets;
  const isUnused = ({ option }: { option: Option }): boolean =>
    options.includes(option) &&
    option.appliesTo.includes(kindOf(record)) &&
    Reflect.get(named, option.name) === undefined &&
    !(option.name === webhookSecret && named.verify);
  const unused = setSecretVariables().filter(isUnused);
  const secrets = listWebhookSecrets(named.webhookSecret, record.rules.verify).filter(
    ({ variable }) => !variable || named.verify,
  );
  return [
    ...unused.map(({ option, variable, argument }) => {
      const rule =
        option.name === webhookSecret && !record.rules.verify?.length ? " and --verify" : "";
      return `${variable} is set, but was not used. To save it, add ${envFlagOf(option)} ${argument}${rule}.`;
    }),
    ...setProtectionVariables()
      .filter(isUnused)
      .map(
        ({ option, variable }) =>
          `${variable} is set, but was not used. To change a saved rule, give --${flagOf(option.name)}.`,
      ),
    ...idleSecretWarnings(secrets, [record.rules]),
  ];
}
