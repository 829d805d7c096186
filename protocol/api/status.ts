import * as z from "zod";

export const EdgeStatus = z.object({
  version: z.string(),
  /** The versions of the tunnel protocol that this edge speaks. */
  protocols: z.array(z.string()),
  mode: z.enum(["host", "path"]),
  domain: z.string().nullable(),
  /** False while the edge lets nobody in; `problem` then says why. */
  ready: z.boolean(),
  problem: z.string().optional(),
});
export type EdgeStatus = z.infer<typeof EdgeStatus>;
