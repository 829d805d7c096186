// Which folder may import which. The linter enforces this through lint-layers.ts, and
// docs/architecture.md says what each folder holds.

/** The other top-level folders that each one may import. */
export const TOP_LEVEL: Record<string, string> = {
  protocol: "",
  plugin: "",
  database: "protocol migrations",
  "durable-objects": "protocol database",
  worker: "protocol database durable-objects",
  cli: "protocol",
  dashboard: "protocol",
  scripts: "protocol cli",
  bench: "protocol cli test",
};

/**
 * The layers inside a folder, highest first. A subfolder or file imports only from lower lines,
 * never from its own line. `*` stands for all the files directly in the folder that have no entry.
 */
export const LAYERS: Record<string, string[]> = {
  cli: [
    "main.ts",
    "commands",
    "mcp doctor update file-service",
    "library tunnels-file workers connect history sites deploy habits import",
    "run",
    "options profiles",
    "host-modes folders",
    "agent local-edge",
    "api distribution",
    "ui config",
    "base",
  ],
  "durable-objects": [
    "tunnel",
    "journal presence keeper site",
    "policies",
    "env.ts",
    "access webhooks",
    "http",
    "runtime",
  ],
  "durable-objects/tunnel": ["*", "resend", "proxy peers", "sessions capture"],
  "worker/src": [
    "index.ts",
    "control-requests.ts visitors.ts",
    "control-keeper.ts",
    "control-host.ts cron.ts",
    "endpoints",
    "api pages raw-ports",
    "sign-in tunnels",
    "auth",
    "policies",
    "base",
  ],
  dashboard: [
    "main.tsx vite.config.ts",
    "shell",
    "admin sites",
    "tunnels people reference",
    "inspector start sign-in",
    "ui styles",
    "api",
    "*",
  ],
};

/** These files may import types from any layer of their folder. */
export const MAY_IMPORT_ANY_TYPE = ["durable-objects/env.ts"];
