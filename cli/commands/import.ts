import type { Command } from "commander";
import { localCommand } from "./api-command.ts";

export function importCommand(): Command {
  return localCommand(
    {
      usage: "import <file>",
      summary: "print a tunnels.yaml made from a config of ngrok or cloudflared",
      example: "import ngrok.yml > tunnels.yaml",
    },
    async ({ output, args: [path] }) => {
      const { importConfig } = await import("../import/import-config.ts");
      const result = await importConfig(path);
      if (output.isJson) return output.json(result);

      output.line(result.yaml.trimEnd());
      output.warnAll(result.notes);
      for (const rule of result.lostRules) output.log("error", `Lost rule: ${rule}`);
      if (result.lostRules.length > 0)
        output.log("error", "The file will not start until you have dealt with its lost_rules.");
    },
  );
}
