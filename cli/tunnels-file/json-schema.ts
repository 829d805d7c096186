import { choicesOf, isSwitch, type Option } from "../../protocol/options/option.ts";
import { Protocol } from "../../protocol/protocols.ts";
import { PASSWORD_LENGTH } from "../../protocol/rules.ts";
import { KEY_ALIASES, OPTION_KEYS, OWN_KEYS, TOP_LEVEL_KEYS } from "../config/keys.ts";
import { TRUTH } from "../config/yaml-source.ts";
import { ROUTE_KEYS } from "../options/yaml-lists.ts";

const TEXT = { type: ["string", "number"] };
const VARIABLE = { type: "string", pattern: "\\$\\{" };

/** YAML reads `true` itself. The parser also takes these words, in any case. */
const TRUTH_WORD = { type: "string", pattern: `^(${[...TRUTH.keys()].map(inAnyCase).join("|")})$` };

function inAnyCase(word: string): string {
  return word.replaceAll(/[a-z]/g, (letter) => `[${letter}${letter.toUpperCase()}]`);
}

const otherSpellings = (key: string): string[] =>
  key.includes("_")
    ? [
        key.replaceAll("_", "-"),
        key.replaceAll(/_(.)/g, (_match, next: string) => next.toUpperCase()),
      ]
    : [];

/** Editors suggest only `properties`, so `host-header` and `hostHeader` are given as patterns. */
function objectWith(keys: [string, object][]): object {
  const patterns = keys
    .filter(([key]) => key.includes("_"))
    .map(([key, schema]) => [`^(${otherSpellings(key).join("|")})$`, schema]);
  return {
    type: "object",
    properties: Object.fromEntries(keys),
    patternProperties: Object.fromEntries(patterns),
    additionalProperties: false,
  };
}

const HEADER_EDITS = {
  anyOf: [
    TEXT,
    { type: "object", additionalProperties: { type: ["string", "number", "boolean", "null"] } },
  ],
};
const ROUTE = {
  anyOf: [
    TEXT,
    objectWith(ROUTE_KEYS.map((key) => [key, { type: ["string", "number", "boolean"] }])),
  ],
};

const oneOrMore = (item: object): object => ({ anyOf: [item, { type: "array", items: item }] });
const hasOneOf = (keys: string[]): object[] => keys.map((key) => ({ required: [key] }));
const TARGET_KEYS = ["port", "local_port", ...otherSpellings("local_port"), "target"];

/** What differs from plain text. */
const SHAPES: Record<string, object> = {
  port: {
    anyOf: [
      { type: "integer", minimum: 1, maximum: 65_535 },
      { type: "string", pattern: "^\\d+$" },
      VARIABLE,
    ],
  },
  proto: {
    anyOf: [
      { enum: Protocol.options },
      { type: "string", pattern: `^(${Protocol.options.map(inAnyCase).join("|")})$` },
      VARIABLE,
    ],
  },
  route: oneOrMore(ROUTE),
  request_header: oneOrMore(HEADER_EDITS),
  response_header: oneOrMore(HEADER_EDITS),
  password: { ...TEXT, minLength: PASSWORD_LENGTH.min, maxLength: PASSWORD_LENGTH.max },
};

function describeOption(option: Option): object {
  const description = option.type === "switchOff" ? `false to ${option.help}` : option.help;
  if (isSwitch(option)) return { description, anyOf: [{ type: "boolean" }, TRUTH_WORD, VARIABLE] };
  const choices = choicesOf(option);
  if (choices) return { description, anyOf: [{ enum: choices }, VARIABLE] };
  return option.type === "list" ? { description, ...oneOrMore(TEXT) } : { description, ...TEXT };
}

/** For editors. It is made from the keys that the parser takes. */
export function tunnelsFileSchema(): object {
  const described = (keys: Record<string, string>): [string, object][] =>
    Object.entries(keys).map(([key, description]) => [
      key,
      { description, ...(SHAPES[key] ?? TEXT) },
    ]);
  const keys = new Map([
    ...described(OWN_KEYS),
    ...Array.from(OPTION_KEYS, ([key, option]): [string, object] => [
      key,
      // A shape replaces the type. With both, a value would have to match each of them.
      SHAPES[key] ? { description: option.help, ...SHAPES[key] } : describeOption(option),
    ]),
  ]);
  const aliases = Object.entries(KEY_ALIASES).map(([alias, key]): [string, object] => [
    alias,
    keys.get(key) ?? TEXT,
  ]);
  const tunnel = { $ref: "#/definitions/tunnel" };
  const tunnels = {
    anyOf: [
      { type: "array", items: tunnel },
      { type: "object", additionalProperties: tunnel },
    ],
  };
  return {
    $schema: "http://json-schema.org/draft-07/schema#",
    title: "tunnels.yaml",
    type: "object",
    required: ["tunnels"],
    properties: {
      ...Object.fromEntries(described(TOP_LEVEL_KEYS)),
      tunnels: { description: TOP_LEVEL_KEYS.tunnels, ...tunnels },
    },
    patternProperties: { "^x[-_]": {} },
    additionalProperties: false,
    definitions: {
      tunnel: {
        ...objectWith([...keys, ...aliases]),
        oneOf: [
          ...hasOneOf(TARGET_KEYS),
          { anyOf: hasOneOf(["route", "routes"]), not: { anyOf: hasOneOf(TARGET_KEYS) } },
        ],
      },
    },
  };
}
