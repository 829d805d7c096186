export const quoteForShell = (word: string): string =>
  `'${word.replaceAll("'", String.raw`'\''`)}'`;

/** For a POSIX shell, with quotes only where they are needed. */
export const commandLine = (words: string[]): string =>
  words.map((word) => (/^[\w@%+=:,./-]+$/.test(word) ? word : quoteForShell(word))).join(" ");
