import { Failure } from "../base/failure.ts";

/** cloudflared reads these names too, and these values can only be meant for it. */
const CLOUDFLARED_VALUES: Record<string, RegExp> = {
  // Its token is JSON in base64, which starts with the account: {"a":"
  TUNNEL_TOKEN: /^eyJhIjoi/,
  TUNNEL_REGION: /^(us|fed)$/,
};

export const isForCloudflared = (name: string): boolean =>
  CLOUDFLARED_VALUES[name]?.test(process.env[name]?.trim() ?? "") ?? false;

/** An empty variable counts as unset, because Compose and CI turn a missing value into one. */
export function readVariable(name: string): string | undefined {
  return isForCloudflared(name) ? undefined : process.env[name]?.trim() || undefined;
}

export const isSwitchedOn = (name: string): boolean =>
  /^(true|yes|on|1)$/i.test(readVariable(name) ?? "");

export function readSwitchVariable(name: string): boolean | undefined {
  const text = readVariable(name);
  if (text === undefined) return undefined;
  if (isSwitchedOn(name)) return true;
  if (/^(false|no|off|0)$/i.test(text)) return false;
  throw new Failure("usage", `${name} must be true or false.`);
}
