import { type Command, InvalidArgumentError, Option as Flag } from "commander";
import { formatQuantity } from "../../protocol/formats/quantities.ts";
import { AGENT_OPTIONS } from "../../protocol/options/agent-options.ts";
import {
  boundsOf,
  choicesOf,
  flagOf,
  isSwitch,
  type Option,
  type TunnelKind,
} from "../../protocol/options/option.ts";
import { OPTIONS, OPTIONS_OF_RULES } from "../../protocol/options/options.ts";
import { Output } from "../ui/output.ts";
import { quantityWithin, repeated } from "./arguments.ts";
import { TunnelFlags } from "./flags.ts";
import { readOptionVariable, ruleVariableWarnings } from "./option-variables.ts";
import { envFlagFor, SECRETS, secretsFromEnvFlags } from "./secret-variables.ts";

// Turns the table of options into the flags of a command.

/** A command may have a flag of its own with an option's name, and that has no variable. */
const optionOfFlag = new WeakMap<Flag, Option>();

const VARIABLES_HELP = `
Each option of a tunnel has a variable: --rate-limit 60 is TUNNEL_RATE_LIMIT=60.`;

/** Returns the flag that sets an option. For a switch with two flags, that is the one for "on". */
export function flagFor(option: Option): Flag {
  const flag = newFlag(option);
  optionOfFlag.set(flag, option);
  return flag;
}

function newFlag(option: Option): Flag {
  const { name, type, help, variable, isVariableReadLater } = option;
  if (isSwitch(option))
    return new Flag(`--${type === "switchOff" ? "no-" : ""}${flagOf(name)}`, help);

  const flag = new Flag(
    `--${flagOf(name)} ${option.argument}`,
    isVariableReadLater ? `${help} (env: ${variable})` : help,
  );
  if (variable && !isVariableReadLater) flag.env(variable);
  if (option.type === "list") return flag.argParser(repeated);
  if (option.type === "text") {
    const choices = choicesOf(option);
    if (choices) return flag.choices(choices);
    return flag.default(option.default).argParser((text) => {
      if (option.schema.safeParse(text).success) return text;
      throw new InvalidArgumentError(option.advice ?? "");
    });
  }
  const quantity = option.type;
  if (typeof option.default === "number")
    flag.default(option.default, formatQuantity(quantity, option.default));
  return flag.argParser((text) => quantityWithin(quantity, boundsOf(option))(text));
}

function withOptions(command: Command, options: Option[]): Command {
  for (const option of options) {
    command.addOption(flagFor(option).helpGroup(option.heading));
    if (option.isSecret) command.addOption(envFlagFor(option).helpGroup(option.heading));
    if (option.type === "switch") {
      const off = new Flag(`--no-${flagOf(option.name)}`, option.helpOff);
      command.addOption(off.helpGroup(option.heading));
    }
  }
  return command;
}

/** Adds every option, for workers. */
export const withTunnelOptions = (command: Command): Command =>
  withOptions(command, OPTIONS).addHelpText("after", VARIABLES_HELP);

/** Adds the options of one kind of tunnel. The command's name stands for `--proto`. */
export const withOptionsFor = (kind: TunnelKind, command: Command): Command =>
  withOptions(
    command,
    OPTIONS.filter(({ name, appliesTo }) => name !== "proto" && appliesTo.includes(kind)),
  ).addHelpText("after", VARIABLES_HELP);

export const withRuleOptions = (command: Command): Command =>
  withOptions(command, OPTIONS_OF_RULES);

/** Returns one of the agent's flags, for a command that takes it without the others. */
export const agentFlag = (name: keyof typeof AGENT_OPTIONS): Flag =>
  flagFor({ name, ...AGENT_OPTIONS[name] });

export const clearRulesOption = (): Flag =>
  new Flag("--clear-rules", "remove the saved rules that are not given again").helpGroup(
    "Options:",
  );

function valuesFrom(command: Command, source: "cli" | "env"): Record<string, unknown> {
  return Object.fromEntries(
    Object.entries(command.opts()).filter(
      ([name]) => command.getOptionValueSource(name) === source,
    ),
  );
}

/** Returns the tunnel options that the command line names. Only these may change what exists. */
export function namedFlags(command: Command): TunnelFlags {
  const typed = valuesFrom(command, "cli");
  // A site's `--subdomain` is its own flag, which takes one name.
  if (typeof typed.subdomain === "string") delete typed.subdomain;
  return TunnelFlags.parse({ ...typed, ...secretsFromEnvFlags(typed) });
}

/** Returns the secrets that come from their own variables, which the parser has read. */
export function secretVariableFlags(command: Command): TunnelFlags {
  const values = valuesFrom(command, "env");
  return TunnelFlags.parse(
    Object.fromEntries(
      SECRETS.flatMap(({ name }) => (name in values ? [[name, values[name]]] : [])),
    ),
  );
}

/** Returns the tunnel options that come from variables, except those that a flag gives. */
export function variableFlags(command: Command): TunnelFlags {
  const values: Record<string, unknown> = secretVariableFlags(command);
  for (const flag of command.options) {
    const option = optionOfFlag.get(flag);
    if (!option || option.isSecret || command.getOptionValueSource(option.name) === "cli") continue;
    const value = readOptionVariable(option, (text) => flag.parseArg?.(text, undefined));
    if (value !== undefined) values[option.name] = value;
  }
  return TunnelFlags.parse(values);
}

/** Returns the options that flags and variables give, and says which rules came from variables. */
export function givenFlags(command: Command): TunnelFlags {
  const variables = variableFlags(command);
  new Output(command.opts()).warnAll(ruleVariableWarnings(variables));
  return { ...variables, ...namedFlags(command) };
}
