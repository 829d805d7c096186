// Environment variables in the YAML files that users type.

const REFERENCE = /\$(\$?)\{(\w+)(?::-([^}]*))?\}/g;
/** A shell's way to name a variable, at the start of a value or after `user:` or `provider=`. */
const LEADING = /(?:^|[:=])\s*(?:\$[${(\s]*(?:env:)?(\w+)|%(\w+)%)/g;
const EMBEDDED = /\$(\w{3,})/g;

/** Lists the variables that a text refers to. */
export const variablesIn = (typed: string): string[] =>
  [...typed.matchAll(REFERENCE)].flatMap(([, escape, name]) => (escape || !name ? [] : [name]));

/** Fills in `${NAME}` and `${NAME:-default}`. `$${` is a plain `${`. */
export function fillVariables(typed: string): string {
  return typed.replaceAll(
    REFERENCE,
    (whole, escape: string, name: string, fallback: string | undefined) => {
      if (escape) return whole.slice(1);
      const value = process.env[name] || fallback;
      if (value === undefined) throw new Error(`the variable ${name} is not set`);
      return value;
    },
  );
}

/**
 * Looks for `$NAME` or `%NAME%` in a secret, where it would be taken as the secret itself. Throws
 * if that variable is set. Otherwise it returns a warning, without the name, which may be the secret.
 */
export function checkSecretText(typed: string, wayToKeep = ""): string | undefined {
  // A default is used as it is typed too.
  const text = typed.replaceAll(
    REFERENCE,
    (_whole, escape: string, name: string, fallback: string | undefined) =>
      escape || process.env[name] ? "-" : (fallback ?? "-"),
  );
  const namesBy = (pattern: RegExp): string[] =>
    Array.from(text.matchAll(pattern), ([, unix, windows]) => unix ?? windows ?? "");
  const leading = namesBy(LEADING);
  const name = [...leading, ...namesBy(EMBEDDED)].find(
    (each) => typeof process.env[each] === "string",
  );
  if (name) throw new Error(`to use the variable ${name}, write \${${name}}.${wayToKeep}`);
  return leading.length > 0
    ? `looks like a variable, but is used as it is typed. For a variable, write \${NAME}.${wayToKeep}`
    : undefined;
}
