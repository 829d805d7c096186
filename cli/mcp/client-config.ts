import { MAIN_PATH } from "../base/package-files.ts";
import { homePath } from "../config/home.ts";
import type { EdgeChoice } from "../profiles/choose-edge.ts";
import type { Output } from "../ui/output.ts";
import { printable } from "../ui/printable.ts";

/**
 * Prints an MCP client's config with full paths. A client may lack the shell's PATH, and on Windows
 * `tunnel` is a script that only a shell can run.
 */
export function printClientConfig(choice: EdgeChoice, output: Output): void {
  const flags = (["server", "profile", "context"] as const).flatMap((name) =>
    choice[name] ? [`--${name}`, choice[name]] : [],
  );
  const tunnel = {
    command: process.execPath,
    args: [MAIN_PATH, "mcp", ...flags],
    env: process.env.TUNNEL_HOME ? { TUNNEL_HOME: homePath() } : undefined,
  };
  const config = { mcpServers: { tunnel } };
  if (output.isJson) output.json(config);
  else
    for (const line of JSON.stringify(config, undefined, 2).split("\n"))
      output.line(printable(line));
  if (choice.token) output.log("warn", "The token is left out. Save it with: tunnel login");
  if (/[/\\](_npx|dlx|bunx)\b/.test(MAIN_PATH))
    output.log("warn", "This copy of Tunnel is temporary. Install it, and run this again.");
}
