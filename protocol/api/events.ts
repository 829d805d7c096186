import { z } from "zod";
import { Time } from "./fields.ts";
import { route } from "./route.ts";

export const EdgeEvent = z.object({
  /** Rises with each event. */
  sequence: z.int(),
  time: Time,
  /** `agent.online`, `agent.offline`, `traffic`, an action of the audit log, or `listening`, which ends each greeting. */
  action: z.string(),
  /** Of the first three. */
  tunnelId: z.string().optional(),
  /** These two are for admins only. */
  actor: z.string().nullable().optional(),
  detail: z.record(z.string(), z.unknown()).optional(),
});
export type EdgeEvent = z.infer<typeof EdgeEvent>;

export const followEvents = route({
  method: "GET",
  path: "/api/events",
  summary:
    "A WebSocket whose messages are arrays of events in all of the caller's contexts or, for an admin, anywhere; reconnect when it closes",
  access: "read",
  query: z.object({
    /** The last sequence seen, to be sent the recent events after it. */
    after: z.coerce.number<string | number>().int().min(0).optional(),
  }),
  status: 101,
  result: z.array(EdgeEvent),
});
