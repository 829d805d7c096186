import * as routes from "../../protocol/api/sites.ts";
import type { Api } from "../api/api.ts";
import { loadDefaults } from "../options/defaults.ts";
import type { TunnelFlags } from "../options/flags.ts";
import { ruleVariableWarnings } from "../options/option-variables.ts";
import { ruleChangesFrom } from "../options/rule-flags.ts";
import { readBefore, removalWarnings, unusedSecretWarnings } from "../options/saved-rules.ts";
import type { Output } from "../ui/output.ts";

export interface SiteClaim {
  subdomain: string;
  description: string | undefined;
  named: TunnelFlags;
  variables: TunnelFlags;
}

type Claimed = routes.Site & { isNew?: boolean };

/** Finds or creates the site, and saves its rules. Only a first deploy takes variables and defaults. */
export async function claimSite(
  api: Api,
  { subdomain, description, named, variables }: SiteClaim,
  output: Output,
): Promise<{ claimed: Claimed; used: TunnelFlags }> {
  const claim = (flags: TunnelFlags): Promise<Claimed> =>
    api.call(routes.claimSite, { body: { subdomain, description, rules: ruleChangesFrom(flags) } });
  const [before, defaults] = await Promise.all([readBefore(api, subdomain), loadDefaults(named)]);

  // Only the claim tells whether a site that exists has ever been published.
  const existing = before === "none" ? undefined : await claim(named);
  if (existing?.live) {
    output.warnAll([
      ...removalWarnings(before, existing),
      ...unusedSecretWarnings(named, existing),
      ...defaults.missingFrom("site", existing.rules),
    ]);
    return { claimed: existing, used: named };
  }

  const given = { ...variables, ...named };
  const warnings = ruleVariableWarnings(variables);
  const values = await defaults.valuesFor(given, { kind: "site", takesNames: false }, warnings);
  const used = { ...given, ...values };
  const claimed = await claim(used);
  output.warnAll([...warnings, ...removalWarnings(existing?.isNew ? "none" : before, claimed)]);
  return { claimed: { ...claimed, isNew: existing?.isNew ?? claimed.isNew }, used };
}
