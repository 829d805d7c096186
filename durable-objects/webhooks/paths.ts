import { startsWithSegments } from "../../protocol/paths.ts";
import type { VerifyRule } from "../../protocol/rules.ts";

const withoutSlash = (prefix: string): string => prefix.replace(/\/\*?$/, "");

/** By whole segments. */
export function isUnder(prefix: string, path: string): boolean {
  return startsWithSegments(path, withoutSlash(prefix));
}

/** As the most lenient router might read it: decoded, in any case, and with its slashes tidied. */
function loosely(path: string): string {
  const [pathname = ""] = path.split("?");
  const decoded = pathname.replaceAll(/%([\da-f]{2})/gi, (_escape, hex: string) =>
    String.fromCharCode(parseInt(hex, 16)),
  );
  const segments: string[] = [];
  for (const segment of decoded
    .toLowerCase()
    .split(/[/\\]/)
    .map((each) => each.replace(/;.*/s, ""))) {
    if (segment === "..") segments.pop();
    else if (segment !== "" && segment !== ".") segments.push(segment);
  }
  return segments.map((segment) => `/${segment}`).join("");
}

/**
 * For each set of rules that covers the path, those of which one must pass: the most specific.
 * A path is covered if any app could take it for one under the prefix, `/hooks.json` included.
 */
export function verificationsFor(sets: VerifyRule[][], path: string): VerifyRule[][] {
  if (sets.length === 0) return [];
  const loose = loosely(path);
  const covers = ({ path: prefix }: VerifyRule): boolean => {
    const base = loosely(withoutSlash(prefix));
    return (
      isUnder(prefix, path) || (loose.startsWith(base) && "/.".includes(loose.charAt(base.length)))
    );
  };
  return sets.flatMap((rules) => {
    const covering = rules.filter(covers);
    const longest = Math.max(...covering.map((rule) => withoutSlash(rule.path).length));
    return covering.length > 0
      ? [covering.filter((rule) => withoutSlash(rule.path).length === longest)]
      : [];
  });
}
