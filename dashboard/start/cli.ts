import { npxWords } from "../../protocol/formats/install-lines.ts";
import { commandLine } from "../../protocol/formats/shell.ts";

export const CLIENT_URL = `${location.origin}/cli.tgz`;

/** Returns a command that runs this edge's own CLI, and needs only Node. */
export const npxCommand = (...words: string[]): string =>
  commandLine([...npxWords(CLIENT_URL), ...words]);

export const contextFlags = (owner: string): string[] =>
  owner.startsWith("team:") ? ["--context", owner] : [];
