import { protects } from "../../protocol/options/describe-losses.ts";
import { flagOf, isSwitch, type Option } from "../../protocol/options/option.ts";
import { OPTIONS, RULES } from "../../protocol/options/options.ts";
import { rejoinRoutes } from "../agent/routes.ts";
import { Failure, messageOf } from "../base/failure.ts";
import { readSwitchVariable, readVariable } from "../config/environment.ts";
import type { TunnelFlags } from "./flags.ts";

// Every option of a tunnel has a variable. Those of secrets are in secret-variables.ts.

const variableFor = (flag: string): string => `TUNNEL_${flag.toUpperCase().replaceAll("-", "_")}`;

/** The variable that turns a switch off, as its `--no-` flag does. */
const negationOf = ({ name }: Option): string => variableFor(`no-${flagOf(name)}`);

/** Returns the names of an option's variable. `--rate-limit` has TUNNEL_RATE_LIMIT. */
export function variablesOf(option: Option): string[] {
  // TUNNEL_CLIENT_CERT is the certificate that the CLI itself shows to the edge.
  if (option.name === "clientCert") return ["TUNNEL_ALLOW_CLIENT_CERT"];
  const derived = variableFor(flagOf(option.name));
  const hasNoFlag = option.type === "switch" || option.type === "switchOff";
  return [
    ...new Set([option.variable ?? derived, derived, ...(hasNoFlag ? [negationOf(option)] : [])]),
  ];
}

const ruleOf = (option: Option): (typeof RULES)[number] | undefined =>
  RULES.find(({ name }) => name === option.name);

/** The variables of the rules that keep visitors out. */
export const guardVariables = (): string[] =>
  RULES.filter(({ protection }) => protection).flatMap(variablesOf);

/** An item that may hold a comma needs a line of its own. */
function itemsOf(option: Option, text: string): string[] {
  const hasCommas = ["requestHeader", "responseHeader", "allowClaim"].includes(option.name);
  const lines = text.split("\n");
  const items = lines
    .flatMap((line) => (hasCommas || /^\s*hmac\b/.test(line) ? [line] : line.split(",")))
    .map((item) => item.trim())
    .filter(Boolean);
  return option.name === "route" ? rejoinRoutes(items) : items;
}

/** `parse` reads one value as the option's flag does. Returns undefined if no variable is set. */
export function readOptionVariable(option: Option, parse: (text: string) => unknown): unknown {
  const [variable, another] = variablesOf(option).filter(readVariable);
  if (another) throw new Failure("usage", `Set either ${variable} or ${another}, but not both.`);
  const value = variable && valueOf(option, variable, parse);
  const empty = variablesOf(option).find((name) => name in process.env);
  if (value === undefined && empty && guardVariables().includes(empty)) {
    throw new Failure(
      "empty_variable",
      `${empty} is empty, so it would not protect the tunnel.`,
      "Give it a value, or remove it.",
    );
  }
  return value;
}

function valueOf(option: Option, variable: string, parse: (text: string) => unknown): unknown {
  if (isSwitch(option)) {
    const isOn = readSwitchVariable(variable);
    return variable === negationOf(option) ? !isOn : isOn;
  }
  const text = readVariable(variable) ?? "";
  if (option.type === "list") {
    const items = itemsOf(option, text);
    return items.length > 0 ? items : undefined;
  }
  try {
    return parse(text);
  } catch (error) {
    throw new Failure("usage", `The value of ${variable} is not valid. ${messageOf(error)}`);
  }
}

export interface OptionVariable {
  option: Option;
  variable: string;
}

/** Returns the options' variables that are set, except those of secrets. */
export function setOptionVariables(): OptionVariable[] {
  return OPTIONS.filter(({ isSecret }) => !isSecret).flatMap((option) =>
    variablesOf(option)
      .filter(readVariable)
      .map((variable) => ({ option, variable })),
  );
}

/** Returns those that would protect a tunnel. A command that does not use one must say so. */
export function setProtectionVariables(): OptionVariable[] {
  return setOptionVariables().filter(({ option }) => {
    const rule = ruleOf(option);
    return rule && protects(rule);
  });
}

/**
 * Names each variable that sets a rule. It may open the tunnel, or replace a stricter default, and
 * nobody sees it on the command line.
 */
export function ruleVariableWarnings(variables: TunnelFlags): string[] {
  const used = setOptionVariables()
    .filter(({ option }) => ruleOf(option) || option.name === "defaults")
    .filter(({ option }) => option.name in variables)
    .map(({ variable }) => variable);
  // The error for an empty password does not know where the password came from.
  const empty = RULES.filter(({ name }) => Reflect.get(variables, name) === "");
  return [
    ...(used.length > 0 ? [`These variables set the tunnel's rules: ${used.join(", ")}.`] : []),
    ...empty.map(({ variable }) => `${variable} is empty. Give it a value, or remove it.`),
  ];
}
