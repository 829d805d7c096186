import { dirname } from "node:path";
import { Failure } from "../base/failure.ts";
import { type OtherTool, toolOf } from "../config/other-tools.ts";
import { readCloudflared } from "./cloudflared.ts";
import type { Draft } from "./draft.ts";
import { readNgrok } from "./ngrok.ts";
import { readSource } from "./read-source.ts";
import { Section } from "./section.ts";
import { writeTunnels } from "./write.ts";

export interface Imported {
  tool: OtherTool;
  yaml: string;
  /** What was left out or has changed. */
  notes: string[];
  /** The access rules that were lost. The file does not start while it lists any. */
  lostRules: string[];
}

const TOKEN_KEYS = [
  "authtoken",
  "auth_token",
  "api_key",
  "token",
  "credentials-file",
  "origincert",
];

const DASHBOARD_NOTES = {
  ngrok: "Rules that you set in ngrok's dashboard are not in its file. Add them yourself.",
  cloudflared:
    "Cloudflare Access and firewall rules are not in cloudflared's file. If a hostname had any, give its tunnel a rule such as require_login: true.",
};

/** Turns a config of ngrok or cloudflared into a tunnels.yaml. */
export async function importConfig(path: string): Promise<Imported> {
  const root = await readSource(path);
  const tool = toolOf(root);
  if (!tool)
    throw new Failure("invalid_config", `${path} is not a config of ngrok or cloudflared.`);

  const file = new Section(root);
  const drafts = tool === "ngrok" ? await readNgrok(file, dirname(path)) : readCloudflared(file);
  const hasApp = ({ target, keys }: Draft): boolean => target !== undefined || keys.has("route");
  const kept = drafts.filter(hasApp);
  if (kept.length === 0) {
    throw new Failure(
      "invalid_config",
      `${path} has no tunnel that leads to a port or a folder.`,
      "To open one without a file: tunnel http 3000",
    );
  }

  const fileNotes = [
    DASHBOARD_NOTES[tool],
    ...settingNotes(file),
    ...drafts
      .filter((draft) => !hasApp(draft))
      .map(({ name }) => `${name} was left out, because Tunnel cannot reach that kind of app.`),
  ];
  const yaml = writeTunnels(kept, fileNotes);
  const listed = (kind: "notes" | "lostRules"): string[] =>
    kept.flatMap((draft) => draft[kind].map((text) => `${draft.name}: ${text}`));
  return { tool, yaml, notes: [...fileNotes, ...listed("notes")], lostRules: listed("lostRules") };
}

/** Names the settings of the other tool's agent. Their values are never read. */
function settingNotes(file: Section): string[] {
  const sections = [file, file.section("agent")];
  const notes: string[] = [];
  if (sections.flatMap((section) => section.take(...TOKEN_KEYS)).length > 0)
    notes.push("Your token was not copied. Sign in to your edge with: tunnel login");
  if (sections.flatMap((section) => section.take("web_addr", "inspect_addr")).length > 0)
    notes.push("For ngrok's /api/tunnels, run: tunnel start --status-port 4040");
  if (file.unread.length > 0)
    notes.push(`These settings were left out: ${file.unread.join(", ")}.`);
  return notes;
}
