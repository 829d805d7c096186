/** By whole segments: `/api` has `/api/x` and `/api?x` under it, and not `/apis`. */
export function startsWithSegments(path: string, base: string): boolean {
  return path.startsWith(base) && "/?".includes(path.charAt(base.length));
}
