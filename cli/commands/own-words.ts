import type { Command } from "commander";
import { translateCommand, translateFlags } from "../habits/translate.ts";
import { expandShorthand } from "./program.ts";

/** Returns the command line with its shorthand expanded, and other tools' habits translated. */
export function inOwnWords(typed: string[], program: Command): string[] {
  const expanded = expandShorthand(typed, program);
  // Shared options that stand before an unknown command are not among the expanded words.
  const shared = typed.slice(0, Math.max(0, typed.length - expanded.length));
  const translated = translateCommand(typed.slice(shared.length));
  if (translated) return inOwnWords([...shared, ...translated], program);
  return translateFlags(expanded, program);
}
