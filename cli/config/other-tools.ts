import { existsSync } from "node:fs";
import { homedir } from "node:os";
import { join } from "node:path";
import type { Region } from "../../protocol/api/status.ts";
import type { YamlNode } from "./yaml-source.ts";

// What Tunnel knows about the configs of ngrok and cloudflared.

export type OtherTool = "ngrok" | "cloudflared";

/** Each region of ngrok, with the nearest one here. */
export const NGROK_REGIONS = new Map<string, Region>([
  ["us", "enam"],
  ["us-cal-1", "wnam"],
  ["eu", "weur"],
  ["eu-lon-1", "weur"],
  ["ap", "apac-se"],
  ["au", "oc"],
  ["sa", "sam"],
  ["jp", "apac-ne"],
  ["in", "apac"],
]);

/** The sections of an ngrok traffic policy. The last two are their older names. */
export const POLICY_PHASES = [
  "on_tcp_connect",
  "on_http_request",
  "on_http_response",
  "inbound",
  "outbound",
];

const NGROK_KEYS = ["authtoken", "auth_token", "agent", "endpoints", ...POLICY_PHASES];
const CLOUDFLARED_KEYS = ["ingress", "tunnel", "credentials-file", "url"];

const fieldsOf = (node: YamlNode | undefined): Map<string, YamlNode> =>
  new Map(node?.isMap ? node.entries() : []);

/** Tells whose config this is, by keys that a tunnels.yaml never has. */
export function toolOf(root: YamlNode): OtherTool | undefined {
  const fields = fieldsOf(root);
  const tunnels = Array.from(fieldsOf(fields.get("tunnels")).values(), fieldsOf);
  const hasNgrokTunnel = tunnels.some((each) => each.has("addr") || each.get("proto")?.isMap);
  if (hasNgrokTunnel || NGROK_KEYS.some((key) => fields.has(key))) return "ngrok";
  if (fields.has("tunnels")) return undefined;
  return CLOUDFLARED_KEYS.some((key) => fields.has(key)) ? "cloudflared" : undefined;
}

/** Looks in this folder, and then where those tools keep their configs. It opens no file. */
export function findOtherConfig(): string | undefined {
  const inHome = [
    ".config/ngrok/ngrok.yml",
    "Library/Application Support/ngrok/ngrok.yml",
    "AppData/Local/ngrok/ngrok.yml",
    ".ngrok2/ngrok.yml",
    ".cloudflared/config.yml",
    ".cloudflared/config.yaml",
  ].map((path) => join(homedir(), path));
  return ["ngrok.yml", "ngrok.yaml", ...inHome].find((path) => existsSync(path));
}

export function importCommandFor(path: string): string {
  const word = /^[\w./:-]+$/.test(path) ? path : `'${path.replaceAll("'", String.raw`'\''`)}'`;
  // A shell empties the file after `>` first, so that must not be the file to read.
  const result = /tunnels\.yaml$/i.test(path) ? "imported.yaml" : "tunnels.yaml";
  return `tunnel import ${word} > ${result}`;
}
