import * as z from "zod";
import type { AgentOptions } from "../agent/agent.ts";
import { sha256 } from "../base/digest.ts";
import { Failure, messageOf } from "../base/failure.ts";
import { homePath, writePrivateFile } from "../config/home.ts";
import { readIfReachable } from "../config/unusable-home.ts";
import type { TunnelSpec } from "../options/tunnel-spec.ts";
import type { ChosenEdge } from "../profiles/choose-edge.ts";
import type { Output } from "../ui/output.ts";

const MAX_OTHER_NAMES = 4;

const Entry = z.object({
  version: z.literal(1),
  name: z.string(),
  /** For a tunnel opened without an account, this token is the only way to claim it again. */
  token: z.string().optional(),
  /** Names that were taken when last tried, usually by an account that was used here before. */
  others: z.array(z.string()).optional(),
});
type Entry = z.infer<typeof Entry>;

/** Gives an unnamed agent the name that was generated last time for this edge, folder and label. */
export async function withRememberedName(
  options: TunnelSpec,
  edge: ChosenEdge,
  { directory, label, isFresh }: { directory: string; label: string; isFresh: boolean },
  output: Output,
): Promise<AgentOptions> {
  if (options.name !== undefined) return { ...options, edge };
  const key = {
    edge: edge.nameKey,
    context: edge.context,
    directory,
    label,
  };
  // Each name has its own file, so that agents that start together need no lock.
  const digest = sha256(JSON.stringify(Object.values(key)));
  const path = homePath("names", `${digest.slice(0, 32)}.json`);
  const remembered = isFresh ? undefined : await readEntry(path);

  const onClaim = async ({ name, token, others }: Omit<Entry, "version">): Promise<void> => {
    if (name === remembered?.name) return;
    const entry = { version: 1, name, token, others: others?.slice(0, MAX_OTHER_NAMES), ...key };
    await writePrivateFile(path, `${JSON.stringify(entry)}\n`).catch((error: unknown) => {
      output.log("warn", `The name could not be saved for next time: ${messageOf(error)}`);
    });
  };
  return { ...options, edge, remembered, onClaim };
}

async function readEntry(path: string): Promise<Entry | undefined> {
  const bytes = await readIfReachable(path);
  try {
    return bytes && Entry.parse(JSON.parse(bytes.toString()));
  } catch (cause) {
    const advice = "Use --subdomain to choose a name, or --new for a fresh one.";
    throw new Failure("invalid_config", `The name saved in ${path} cannot be read.`, advice, {
      cause,
    });
  }
}
