import * as z from "zod";
import { MAX_HOSTNAMES } from "../limits.ts";

const requestedName = z.string().min(1).max(253).toLowerCase();

/** Finds the caller's tunnel of that name, or creates it. Repeating a claim changes nothing. */
export const ClaimRequest = z.object({
  /** Without one, the edge makes up a name. */
  name: requestedName.optional(),
  /** Further names for the same tunnel: labels, or hostnames under the edge's domain. */
  aliases: z
    .array(requestedName)
    .max(MAX_HOSTNAMES - 1)
    .default([]),
});
export type ClaimRequest = z.input<typeof ClaimRequest>;

export const Tunnel = z.object({
  id: z.string(),
  name: z.string(),
  url: z.string(),
  /** Every name of the tunnel, its own first. */
  hostnames: z.array(z.object({ name: z.string(), url: z.string() })),
});
export type Tunnel = z.infer<typeof Tunnel>;

/** What the tunnel's object says of itself. Asking wakes it. */
export const TunnelStatus = z.object({
  /** True while an agent is connected or may still resume. */
  isOnline: z.boolean(),
  lastSeenAt: z.number(),
  requests: z.int(),
  queued: z.int(),
  webSockets: z.int(),
  /** An upper bound on the responses and WebSocket messages that the object holds. */
  reservedBytes: z.int(),
  /** False when nothing keeps the object from hibernating. */
  isBusy: z.boolean(),
});
export type TunnelStatus = z.infer<typeof TunnelStatus>;
