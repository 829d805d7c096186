import { release } from "node:os";

/** Darwin 25 is macOS 26, the first version in which Safari finds names under `localhost`. */
const FIRST_RESOLVING_DARWIN = 25;

export function safariHint(
  url: string,
  system = { platform: process.platform, release: release() },
): string | undefined {
  if (system.platform !== "darwin" || parseInt(system.release) >= FIRST_RESOLVING_DARWIN)
    return undefined;
  const { hostname } = new URL(url);
  if (!hostname.endsWith(".localhost")) return undefined;
  return `Safari cannot find this name before macOS 26. Use Chrome or Firefox, or add this line to /etc/hosts: 127.0.0.1 ${hostname}`;
}
