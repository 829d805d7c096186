import * as z from "zod";
import { DAY_MS } from "../../protocol/limits.ts";
import { Protocol } from "../../protocol/protocols.ts";
import { NO_TARGET } from "../agent/target.ts";
import { Failure } from "../base/failure.ts";
import { readVariable } from "../config/environment.ts";
import { FLAG_SCHEMAS, TunnelFlags } from "../options/flags.ts";
import type { EdgeChoice } from "../profiles/choose-edge.ts";
import type { NameChoice } from "../run/prepare-agent.ts";
import type { TunnelOptions } from "./types.ts";

const OPEN_TIMEOUT_MS = 30_000;

/** A program says `protocol` for the first, and prints nothing for the second. */
const { proto: _proto, inspect: _inspect, ...flagSchemas } = FLAG_SCHEMAS;

/** Strict, so that a misspelt `password` cannot open a tunnel to everyone. */
export const Options = z.strictObject({
  ...flagSchemas,
  port: z.int().optional(),
  target: z.string().optional(),
  protocol: Protocol.optional(),
  subdomain: z.union([z.string().min(1), z.array(z.string())]).optional(),
  new: z.boolean().optional(),
  server: z.string().optional(),
  token: z.string().optional(),
  profile: z.string().optional(),
  context: z.string().optional(),
  timeout: z.number().positive().max(DAY_MS).optional(),
  signal: z.instanceof(AbortSignal).optional(),
} satisfies Record<keyof TunnelOptions, z.ZodType>);

/** This fails to compile if `TunnelOptions` lacks an option of the table, or gives it another type. */
type Declares<Declared extends Required<Omit<z.infer<typeof Options>, "region">>> = Declared;
export type CompleteOptions = Declares<Required<TunnelOptions>>;

export interface Opening {
  target: string;
  flags: TunnelFlags;
  choice: NameChoice & EdgeChoice;
  timeoutMs: number;
  signal: AbortSignal | undefined;
}

/** A program's options, as the command line would have given them. */
export function readOptions(options: TunnelOptions): Opening {
  const { data, error } = Options.safeParse(options);
  if (!data) {
    const problems = error.issues.map(({ path, message }) => [...path, message].join(": "));
    throw new Failure("usage", `${problems.join("; ")}.`);
  }
  const { port, target, protocol, subdomain, timeout = OPEN_TIMEOUT_MS, signal } = data;
  const given = port?.toString() ?? target ?? (data.route?.length ? NO_TARGET : undefined);
  if (given === undefined || (port !== undefined && target !== undefined))
    throw new Failure("invalid_target", "Give either port or target.");
  return {
    target: given,
    flags: TunnelFlags.parse({
      ...data,
      proto: protocol,
      subdomain: subdomain && [subdomain].flat(),
    }),
    choice: {
      new: data.new,
      server: data.server ?? readVariable("TUNNEL_SERVER"),
      token: data.token ?? readVariable("TUNNEL_TOKEN"),
      profile: data.profile ?? readVariable("TUNNEL_PROFILE"),
      context: data.context ?? readVariable("TUNNEL_CONTEXT"),
    },
    timeoutMs: timeout,
    signal,
  };
}
