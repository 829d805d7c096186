import type { Traffic } from "../../protocol/api/activity.ts";
import type { ShownRules } from "../../protocol/rules.ts";

export const noTraffic = (): Traffic => ({
  requests: 0,
  errors: 0,
  bytesIn: 0,
  bytesOut: 0,
  waitMs: 0,
});

export function addTraffic(sum: Traffic, more: Traffic): Traffic {
  sum.requests += more.requests;
  sum.errors += more.errors;
  sum.bytesIn += more.bytesIn;
  sum.bytesOut += more.bytesOut;
  sum.waitMs += more.waitMs;
  return sum;
}

/** Who is behind one of a tunnel's sessions. */
export interface SessionInfo {
  session: string;
  /** The user or team whose plan it counts against. */
  accountId: string;
  user: string | null;
  address: string;
  version: string;
  connectedAt: number;
  /** When it lost its connection, if it has. */
  endedAt: number | null;
}

export type Departure = SessionInfo & { reason: string };

/** What a tunnel's object tells Presence. It lists every open session, so it corrects a lost report. */
export interface Report {
  tunnel: { id: string; name: string; ownerId: string; protocol: string };
  open: SessionInfo[];
  left: Departure[];
  /** The rules of its agents, or of the last ones. An older object leaves this out. */
  agentRules?: ShownRules[];
  /** For a worker, the user or team whose monthly budget its requests count against. */
  budgetOf?: string;
  /** The traffic since the last report. */
  traffic: Traffic;
  /** When that traffic began. An older object leaves this out. */
  countedAt?: number;
  /** How many requests it has stored in its inbox since then. An older object leaves this out. */
  inboxRequests?: number;
}

/** Selects the tunnels for a query. With neither field, it selects all of them. */
export interface Selection {
  ownerId?: string;
  tunnelId?: string;
}
