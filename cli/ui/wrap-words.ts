/** Breaks a text into lines at its spaces. Only a word that is longer than a line is split. */
export function wrapWords(text: string, width: number): string[] {
  const most = Math.max(1, width);
  return text.match(new RegExp(`\\S.{0,${most - 1}}(?=\\s|$)|\\S{1,${most}}`, "g")) ?? [];
}

/** Like `wrapWords`, but a command at the end is kept on one line if it fits, so it can be copied. */
export function wrapAdvice(text: string, width: number): string[] {
  const colon = text.lastIndexOf(": tunnel ");
  if (colon < 0) return wrapWords(text, width);
  const lines = wrapWords(text.slice(0, colon + 1), width);
  const command = text.slice(colon + 2);
  const joined = `${lines.at(-1)} ${command}`;
  return joined.length <= width
    ? [...lines.slice(0, -1), joined]
    : [...lines, ...wrapWords(command, width)];
}
