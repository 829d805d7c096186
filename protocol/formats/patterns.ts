/**
 * Rewrites a regular expression for a published JSON Schema. A schema has no place for flags, and
 * many validators and model APIs refuse `\p{…}`. It expects those only inside a character class.
 */
export function portablePattern(pattern: string): string {
  return (
    pattern
      .replace(/\$\/u$/, "$")
      .replaceAll(String.raw`\p{Cc}`, String.raw`\x00-\x1f\x7f-\x9f`)
      // Without the flag `u`, a range of surrogates would also refuse emoji.
      .replaceAll(String.raw`\p{Cs}`, "")
  );
}
