import { type Edge, parseServer } from "../api/edge.ts";
import { sha256 } from "../base/digest.ts";
import { codeOf, Failure } from "../base/failure.ts";
import { isNewer, VERSION } from "../base/version.ts";
import { homePath } from "../config/home.ts";
import { explainHomeError } from "../config/unusable-home.ts";
import {
  keyWarnings,
  LOCAL_PROFILE,
  noSuchProfile,
  readConfigIfReachable,
  tokenOf,
  type UserConfig,
} from "../config/user-config.ts";
import { impliedEdge, ownCommand } from "../distribution/origin.ts";
import type { Output } from "../ui/output.ts";

/** The values come from flags, or else from their environment variables. */
export interface EdgeChoice {
  server?: string;
  token?: string;
  profile?: string;
  context?: string;
}

export interface ChosenEdge extends Edge {
  context: string;
  /** Generated names are remembered under this key, which is the profile or else the edge. */
  nameKey: string;
  /** `tunnel context use` saves its choice under this key. */
  contextKey: string;
  /** The profile that supplied the token, if one did. */
  profile: string | undefined;
  /** Whether this is the local edge, which commands find or start by themselves. */
  isShared: boolean;
}

/** Returns the edge that a command should use. Its token is empty if there is none. */
export async function chooseEdge(
  choice: EdgeChoice,
  output: Output,
  { warnsOfKeys = true } = {},
): Promise<ChosenEdge> {
  const config = await readConfigIfReachable();
  const warn = (message: string): void => output.warnOnce(message);
  if (warnsOfKeys) (await keyWarnings(config)).forEach(warn);
  const token = choice.token?.trim() || undefined;
  const address = choice.server?.trim() || (!choice.profile && (await impliedEdge(config.profile)));
  const server = address ? parseServer(address) : undefined;
  if (config.problem && !server) throw explainHomeError(config.problem);
  // A folder that exists may hold a default password, so the user must hear that it was not read.
  if (config.problem && codeOf(config.problem) !== "ENOTDIR")
    warn(`Tunnel cannot read ${homePath()}, so its profiles and defaults are not used.`);
  const name = server
    ? profileFor(server, choice, config)
    : choice.profile || (config.profile ?? LOCAL_PROFILE);
  const saved = name === undefined ? undefined : config.profiles[name];

  const profile = token ? undefined : name;
  const origin = name === LOCAL_PROFILE ? name : (server?.origin ?? saved?.server ?? "");
  // An explicit token may belong to a user outside the profile's team, so it has its own context.
  const key = profile ?? `${origin} ${sha256(token ?? "").slice(0, 8)}`;
  const context = checkedContext(choice.context || (config.contexts[key] ?? "personal"));
  const about = {
    nameKey: profile ?? origin,
    contextKey: key,
    profile,
    context,
    onVersion: updateNotice(output),
    isShared: !server && name === LOCAL_PROFILE,
  };
  const credential = token ?? (saved ? tokenOf(name ?? "", saved, warn) : "");
  if (server) return { ...about, server, token: credential };

  if (name !== LOCAL_PROFILE) {
    if (saved) return { ...about, server: parseServer(saved.server), token: credential };
    throw noSuchProfile(name);
  }
  if (token && !saved) {
    throw new Failure(
      "no_server",
      "A token was given, but no edge is configured.",
      "Name its edge with --server or TUNNEL_SERVER.",
    );
  }
  const local = await (await import("../local-edge/shared-edge.ts")).joinLocalEdge(output);
  return {
    ...about,
    get server() {
      return local.server;
    },
    get token() {
      return token ?? local.token;
    },
  };
}

/** Returns a function that warns once if the edge is newer than this CLI. */
export function updateNotice(output: Output): (version: string) => void {
  let hasSaid = false;
  return (version) => {
    if (hasSaid || !isNewer(version, VERSION)) return;
    hasSaid = true;
    void ownCommand().then((tunnel) =>
      output.log(
        "warn",
        `The edge runs Tunnel ${version}, and this CLI is ${VERSION}. Run: ${tunnel} update`,
      ),
    );
  };
}

/** A saved token goes only to the edge that it was saved for. */
function profileFor(
  server: URL,
  choice: EdgeChoice,
  { profile, profiles }: UserConfig,
): string | undefined {
  const candidates = choice.profile ? [choice.profile] : [profile ?? "", ...Object.keys(profiles)];
  return candidates.find(
    (name) => profiles[name] && isSameEdge(parseServer(profiles[name].server), server),
  );
}

export function isSameEdge(a: URL, b: URL): boolean {
  const [first, second] = [a, b].map(({ origin }) => origin.replace("//127.0.0.1", "//localhost"));
  return first === second;
}

export function checkedContext(text: string): string {
  const context = text.trim().toLowerCase();
  if (/^(personal|team:[a-z\d-]+)$/.test(context)) return context;
  throw new Failure(
    "invalid_context",
    `"${text}" is not a context.`,
    "Give personal or team:<slug>.",
  );
}
