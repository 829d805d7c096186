import type { AnyRules } from "../../protocol/options/describe-rules.ts";
import type { TunnelKind } from "../../protocol/options/option.ts";
import { readConfigIfReachable } from "../config/user-config.ts";
import type { TunnelFlags } from "./flags.ts";
import { setProtectionVariables } from "./option-variables.ts";
import { setSecretVariables } from "./secret-variables.ts";

export interface DefaultsUse {
  /** Without it, the kind is `proto`, as it is given or else as the defaults have it. */
  kind?: TunnelKind;
  /** Whether this is the one tunnel that gets the default hostnames. */
  takesNames: boolean;
}

/** The tunnel options at the top of config.yaml. A value is checked only when it is used. */
export interface Defaults {
  /** Returns the defaults for the options that `given` lacks. Throws for a bad one. */
  valuesFor(given: TunnelFlags, use: DefaultsUse, warnings: string[]): Promise<TunnelFlags>;
  /** Returns the default secret of p2p tunnels. */
  secret(warn: (text: string) => void): Promise<string | undefined>;
  /** Returns a warning for each default protection that a record lacks. */
  missingFrom(kind: TunnelKind, rules: AnyRules, only?: { guardsOnly: boolean }): string[];
  /** Returns what is wrong with any of the values. */
  problems(): Promise<string[]>;
}

const NO_DEFAULTS: Defaults = {
  valuesFor: () => Promise.resolve({}),
  secret: () => Promise.resolve(undefined),
  missingFrom: () => [],
  problems: () => Promise.resolve([]),
};

/** Most files have no defaults, so the code that reads them is loaded only when needed. */
export async function loadDefaults({ defaults = true }: TunnelFlags = {}): Promise<Defaults> {
  if (!defaults || !(await readConfigIfReachable()).hasOtherKeys) return NO_DEFAULTS;
  return (await import("./config-defaults.ts")).ConfigDefaults.read();
}

/** Completes the options of a command's or a program's tunnel, which is HTTP unless they say so. */
export async function withDefaults(
  given: TunnelFlags,
  takesNames: boolean,
): Promise<{ flags: TunnelFlags; warnings: string[] }> {
  const kind = given.proto ?? "http";
  const warnings = [...setSecretVariables(), ...setProtectionVariables()]
    .filter(({ option }) => !option.isVariableReadLater)
    .filter(({ option }) => Reflect.get(given, option.name) === undefined)
    .map(({ option, variable }) =>
      option.appliesTo.includes(kind)
        ? `${variable} is set, but is not used. A program gives it as the option ${option.name}.`
        : `${variable} is set, but does not apply to ${kind} tunnels.`,
    );
  const values = await (await loadDefaults(given)).valuesFor(given, { kind, takesNames }, warnings);
  return { flags: { ...given, ...values }, warnings };
}
