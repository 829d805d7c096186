import { expect, test } from "vitest";
import { parseEnvFile } from "./env-file.ts";

const valuesOf = (source: string) =>
  Object.fromEntries(parseEnvFile(".env", source).map(({ name, text }) => [name, text]));

test.each([
  ["A=1", "1"],
  ["# about A\n\n  export A = 1  \n", "1"],
  ["A=one#two", "one#two"],
  ["A=#two", "#two"],
  ["A=one # a comment", "one"],
  ["A= # a comment", ""],
  ["A=it's=fine", "it's=fine"],
  ["A=' one # \\n ' # a comment", " one # \\n "],
  ['A="one\\ntwo \\"x\\" C:\\dir"', 'one\ntwo "x" C:\\dir'],
  ['A="one\ntwo"', "one\ntwo"],
  ["A", ""],
])("%j gives %j", (source, value) => {
  expect(valuesOf(source)).toEqual({ A: value });
});

test.each([
  "A: hidden",
  "set A=hidden",
  "$env:A='hidden'",
  'A="hidden',
  "A='hidden' more",
  "A=“hidden”",
  "A=hidden\uFFFD",
])("%j is refused with its line, and is not quoted", (line) => {
  const parse = () => valuesOf(`B="1\n2"\n\n${line}\n`);
  expect(parse).toThrow(/^\.env, line 4: (?!.*hidden)/);
});
