import { type Edge, parseServer } from "../api/edge.ts";
import { Failure } from "../failure.ts";
import { configPath, LOCAL_PROFILE, readConfig } from "./user-config.ts";

/** From flags, or else their environment variables. */
export interface EdgeChoice {
  server?: string;
  token?: string;
}

/** The edge that a command should use, or nothing when that is the local one. */
export async function chooseEdge(choice: EdgeChoice): Promise<Edge | undefined> {
  const token = choice.token?.trim();
  const server = choice.server?.trim() ? parseServer(choice.server.trim()) : undefined;
  if (server && token) return { server, token };

  const { profile: current, profiles } = await readConfig();
  if (server) {
    // A saved token goes only to the edge that it was saved for.
    const saved = [profiles[current ?? ""], ...Object.values(profiles)].find(
      (profile) => profile && isSameEdge(parseServer(profile.server), server),
    );
    if (saved) return { server, token: saved.token };
    const advice = "Give one with --token or TUNNEL_TOKEN.";
    throw new Failure("no_token", `There is no saved token for ${server.origin}.`, advice);
  }

  if (current === undefined || current === LOCAL_PROFILE) {
    if (!token) return undefined;
    const advice = "Name its edge with --server or TUNNEL_SERVER.";
    throw new Failure("no_server", "A token was given, but no edge is configured.", advice);
  }
  const profile = profiles[current];
  if (!profile) {
    throw new Failure("invalid_config", `${configPath()} has no profile named "${current}".`);
  }
  return { server: parseServer(profile.server), token: token || profile.token };
}

function isSameEdge(a: URL, b: URL): boolean {
  return (
    a.origin.replace("//127.0.0.1", "//localhost") ===
    b.origin.replace("//127.0.0.1", "//localhost")
  );
}
