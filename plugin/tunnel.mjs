// Starts the MCP server. On Windows `tunnel` is a script, which a client with no shell cannot run.
import { spawn } from "node:child_process";
import { existsSync } from "node:fs";

const main = new URL("../dist/cli/main.js", import.meta.url);
if (existsSync(main)) {
  await import(main.href);
} else {
  // This folder was copied out of the package, so a shell has to find the CLI.
  spawn("tunnel mcp", { shell: true, stdio: "inherit" }).on("exit", (code) => {
    process.exitCode = code ?? 1;
  });
}
