import type { Rules } from "../../protocol/handshake.ts";

/** A token that may attach. */
export interface Credential {
  hash: string;
  /** The user or team whose plan its agents count against. */
  accountId: string;
  user: string | null;
  expiresAt: number | null;
}

/** What D1 says of a tunnel, as its object holds it. */
export interface Policy {
  /** A push never replaces a later version. */
  version: number;
  id: string;
  name: string;
  ownerId: string;
  protocol: string;
  names: string[];
  enabled: boolean;
  generation: number;
  /** The tunnel's and the operator's. All are enforced, and the agent's with them. */
  rules: Rules[];
  credentials: Credential[];
}
