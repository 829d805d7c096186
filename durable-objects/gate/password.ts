import { fromBase64, toHex } from "../../protocol/bytes.ts";
import { type HeaderList, headerValue } from "../../protocol/heads.ts";
import type { HeldRules, Rules } from "../../protocol/rules.ts";
import { decodeText, encodeText } from "../../protocol/text.ts";

export const PASSWORD_HEADER = "tunnel-password";

/** Salted with the tunnel's id. It is checked on every request, and so cannot be a slow hash. */
export async function hashPassword(tunnelId: string, password: string): Promise<string> {
  const salted = encodeText(`${tunnelId}:${password.normalize()}`);
  return toHex(new Uint8Array(await crypto.subtle.digest("SHA-256", salted)));
}

export async function holdRules(
  tunnelId: string,
  { password, ...limits }: Rules,
): Promise<HeldRules> {
  return password === undefined
    ? limits
    : { ...limits, passwordHash: await hashPassword(tunnelId, password) };
}

/** The hashes of what a visitor offers as a password, by the header that holds it. */
export type Offers = Map<string, string>;

export async function readOffers(tunnelId: string, headers: HeaderList): Promise<Offers> {
  const offers: Offers = new Map();
  const candidates = [
    [PASSWORD_HEADER, headerValue(headers, PASSWORD_HEADER)],
    ["authorization", basicPassword(headerValue(headers, "authorization"))],
  ] as const;
  for (const [header, password] of candidates) {
    if (password !== undefined) offers.set(header, await hashPassword(tunnelId, password));
  }
  return offers;
}

/** Leaves `Authorization` to the app, unless it held the tunnel's own password. */
export function withoutPasswords(
  headers: HeaderList,
  offers: Offers,
  required: string[],
): HeaderList {
  return headers.filter(
    ([name]) => name !== PASSWORD_HEADER && !required.includes(offers.get(name) ?? ""),
  );
}

function basicPassword(authorization: string | undefined): string | undefined {
  const pair = decodeText(fromBase64(/^Basic +(\S+)$/i.exec(authorization ?? "")?.[1] ?? ""));
  return pair.includes(":") ? pair.slice(pair.indexOf(":") + 1) : undefined;
}
