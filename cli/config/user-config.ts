import { mkdir } from "node:fs/promises";
import type { Document } from "yaml";
import * as z from "zod";
import { Failure, messageOf } from "../base/failure.ts";
import { homePath, readIfPresent, writePrivateFile } from "./home.ts";
import { decodeTextFile } from "./text-file.ts";
import { explainHomeError, homeError } from "./unusable-home.ts";
import { checkSecretText, fillVariables } from "./variables.ts";

const FORMAT_VERSION = 1;

/** The profile of the edge on this machine. */
export const LOCAL_PROFILE = "local";

const Profile = z.object({ server: z.string().trim(), token: z.string().trim() });
export type Profile = z.infer<typeof Profile>;

const UserConfig = z.object({
  version: z.coerce.number().default(FORMAT_VERSION),
  /** The profile in use. With none, commands use the local edge. */
  profile: z.string().optional(),
  profiles: z.record(z.string(), Profile).default({}),
  /** `tunnel start` parses this itself. */
  tunnels: z.unknown().optional(),
  /** What `tunnel context use` chose, by profile. */
  contexts: z.record(z.string(), z.string()).default({}),
});
export type UserConfig = z.infer<typeof UserConfig> & {
  /** Whether the file also has tunnel options or unknown keys, which other-keys.ts reads. */
  hasOtherKeys?: boolean;
};

export const CONFIG_KEYS = Object.keys(UserConfig.shape);
export const PROFILE_KEYS = Object.keys(Profile.shape);

const OnlyOwnKeys = UserConfig.extend({
  profiles: z.record(z.string(), Profile.strict()).optional(),
}).strict();

export const configPath = (): string => homePath("config.yaml");

export async function readConfig(): Promise<UserConfig> {
  const bytes = await readIfPresent(configPath());
  return bytes ? validate(await parse(bytes)) : UserConfig.parse({});
}

/** For a command that can work from variables alone. `problem` says why the config is empty. */
export async function readConfigIfReachable(): Promise<UserConfig & { problem?: Error }> {
  try {
    return await readConfig();
  } catch (error) {
    const problem = await homeError();
    if (problem) return { ...UserConfig.parse({}), problem };
    throw explainHomeError(error);
  }
}

/** Changes the file under a lock, keeping its comments and any keys that this version lacks. */
export async function editConfig(edit: (document: Document) => void): Promise<void> {
  const { lock } = await import("proper-lockfile");
  await mkdir(homePath(), { recursive: true, mode: 0o700 });
  const retries = { retries: 60, minTimeout: 20, maxTimeout: 250 };
  const unlock = await lock(configPath(), { realpath: false, retries });
  try {
    const bytes = await readIfPresent(configPath());
    const document = await parse(bytes ?? Buffer.from(`version: ${FORMAT_VERSION}\n`));
    validate(document);
    document.set("version", String(FORMAT_VERSION));
    edit(document);
    await writePrivateFile(configPath(), document.toString());
  } finally {
    await unlock();
  }
}

/** Returns a warning for each key of the file that means nothing. */
export async function keyWarnings({ hasOtherKeys }: UserConfig): Promise<string[]> {
  return hasOtherKeys ? (await (await import("./other-keys.ts")).readOtherKeys()).warnings : [];
}

/** Returns a profile's token, with `${NAME}` filled in. Only the profile in use is checked. */
export function tokenOf(name: string, { token }: Profile, warn: (text: string) => void): string {
  const label = `${configPath()}, profiles.${name}.token`;
  try {
    const warning = checkSecretText(token);
    if (warning) warn(`${label}: ${warning}`);
    return fillVariables(token).trim();
  } catch (error) {
    throw new Failure("invalid_config", `${label}: ${messageOf(error)}`);
  }
}

export function saveProfile(
  name: string,
  profile: Profile,
  { use }: { use: boolean },
): Promise<void> {
  return editConfig((document) => {
    for (const [key, value] of Object.entries(profile))
      document.setIn(["profiles", name, key], value);
    if (use) document.set("profile", name);
  });
}

export function useProfile(name: string): Promise<void> {
  return editConfig((document) => {
    if (name !== LOCAL_PROFILE) requireProfile(document, name);
    document.set("profile", name);
  });
}

export function removeProfile(name: string): Promise<void> {
  return editConfig((document) => {
    requireProfile(document, name);
    document.deleteIn(["profiles", name]);
    forgetContext(document, name);
    if (document.get("profile") === name) document.delete("profile");
  });
}

export function forgetContext(document: Document, profile: string): void {
  if (document.hasIn(["contexts", profile])) document.deleteIn(["contexts", profile]);
}

function requireProfile(document: Document, name: string): void {
  if (!document.hasIn(["profiles", name])) throw noSuchProfile(name);
}

export function noSuchProfile(name: string | undefined): Failure {
  return new Failure(
    "no_profile",
    `There is no profile named "${name}".`,
    "See tunnel profile list.",
  );
}

async function parse(bytes: Uint8Array): Promise<Document> {
  const { parseDocument } = await import("yaml");
  // Every value is text, so that a token made of digits stays as it was typed.
  const document = parseDocument(decodeTextFile(bytes), { schema: "failsafe" });
  const [error] = document.errors;
  // The library's own message quotes the line, which may hold a token.
  if (error)
    throw invalid(`line ${error.linePos?.[0].line}: ${error.message.split(" at line")[0]}`);
  return document;
}

function validate(document: Document): UserConfig {
  const content = contentOf(document);
  const result = UserConfig.safeParse(content);
  const [issue] = result.error?.issues ?? [];
  if (!result.success) throw invalid(`${issue?.path.join(".") || "the file"}: ${issue?.message}`);
  if (result.data.version > FORMAT_VERSION) {
    const message = `${configPath()} was written by a newer version of Tunnel.`;
    throw new Failure("invalid_config", message, "Update Tunnel.");
  }
  return { ...result.data, hasOtherKeys: !OnlyOwnKeys.safeParse(content).success };
}

function contentOf(document: Document): unknown {
  try {
    return document.toJS() || {};
  } catch {
    // The library's own message names the alias, which may be a password that starts with a star.
    throw invalid("a value that starts with * must name an anchor, or be in quotes");
  }
}

function invalid(problem: string): Failure {
  return new Failure(
    "invalid_config",
    `${configPath()}, ${problem}`,
    "Correct the file, or remove it.",
  );
}
