import { X509Certificate } from "node:crypto";
import { readFile } from "node:fs/promises";
import { type Command, InvalidArgumentError, Option } from "commander";
import { Region } from "../../protocol/api/status.ts";
import type { Rules } from "../../protocol/handshake.ts";
import { nameProblem } from "../../protocol/names.ts";
import type { AgentOptions } from "../agent/agent.ts";
import { parseRoute } from "../agent/routes.ts";
import { parseTarget } from "../agent/target.ts";
import { decodeTextFile } from "../config/text-file.ts";
import { Failure, messageOf } from "../failure.ts";
import { byteSize, durationUpTo, integerFrom, repeated } from "./arguments.ts";

export interface LimitFlags {
  rateLimit?: number;
  visitorRateLimit?: number;
  maxBodySize?: number;
}

export interface TunnelFlags extends LimitFlags {
  subdomain?: string[];
  replace?: boolean;
  pool?: boolean;
  count: number;
  reconnect: boolean;
  route?: string[];
  hostHeader: string;
  translate: boolean;
  caFile?: string;
  localTimeout: number;
  region?: Region;
  inspect?: boolean;
}

export const DEFAULT_TUNNEL_FLAGS: TunnelFlags = {
  count: 1,
  reconnect: true,
  hostHeader: "rewrite",
  translate: true,
  localTimeout: 90_000,
};

const perMinute = integerFrom(1, 100_000_000);

/** The options behind `TunnelFlags`. */
export function withTunnelOptions(command: Command): Command {
  command
    .optionsGroup("Tunnel:")
    .addOption(
      new Option("--subdomain <name>", "the tunnel's name; repeat it for more hostnames")
        .argParser(repeated)
        .env("TUNNEL_SUBDOMAIN"),
    )
    .option("--replace", "take the tunnel from an agent that is serving it")
    .option("--pool", "share the tunnel with other agents that pass --pool")
    .option(
      "--count <n>",
      "connections to open, 1 to 10",
      integerFrom(1, 10),
      DEFAULT_TUNNEL_FLAGS.count,
    )
    .addOption(regionOption())
    .option("--no-reconnect", "exit when the connection fails")
    .optionsGroup("App:")
    .option(
      "--route <from=target>",
      "send a hostname or /path to another app; repeatable (env: TUNNEL_ROUTES)",
      repeated,
    )
    .addOption(
      new Option("--host-header <mode>", "rewrite, preserve, local, or the Host to send")
        .argParser(hostHeader)
        .default(DEFAULT_TUNNEL_FLAGS.hostHeader)
        .env("TUNNEL_HOST_HEADER"),
    )
    .option("--no-translate", "leave redirects and cookie domains as the app sent them")
    .addOption(
      new Option("--ca-file <path>", "a CA to trust for https targets").env("TUNNEL_CA_FILE"),
    )
    .addOption(
      new Option("--local-timeout <duration>", "how long the app may take to start its response")
        .argParser(durationUpTo("24h"))
        .default(DEFAULT_TUNNEL_FLAGS.localTimeout, "90s")
        .env("TUNNEL_LOCAL_TIMEOUT"),
    );
  return withLimitOptions(command)
    .optionsGroup("Output:")
    .option("--inspect", "print headers and bodies too");
}

export function regionOption(): Option {
  return new Option("--region <region>", "where to place a new tunnel (default: near you)")
    .choices(Region.options)
    .env("TUNNEL_REGION");
}

export function withLimitOptions(command: Command): Command {
  return command
    .optionsGroup("Limits:")
    .option("--rate-limit <n>", "requests a minute for the whole tunnel", perMinute)
    .option("--visitor-rate-limit <n>", "requests a minute for each visitor address", perMinute)
    .option("--max-body-size <size>", "the largest request body, such as 10MiB", byteSize);
}

/** Only the limits that were given. */
export function rulesFrom({ rateLimit, visitorRateLimit, maxBodySize }: LimitFlags): Rules {
  return {
    ...(rateLimit && { requestsPerMinute: rateLimit }),
    ...(visitorRateLimit && { requestsPerMinutePerVisitor: visitorRateLimit }),
    ...(maxBodySize !== undefined && { maxBodyBytes: maxBodySize }),
  };
}

function hostHeader(text: string): string {
  if (/^[\w.:[\]-]+$/.test(text)) return text;
  throw new InvalidArgumentError("Give rewrite, preserve, local, or a host such as app.test.");
}

/** Checks everything that can be checked without an edge. */
export async function agentOptionsFrom(
  target: string,
  flags: TunnelFlags,
): Promise<Omit<AgentOptions, "edge">> {
  const [name, ...aliases] = (flags.subdomain ?? []).filter(Boolean).map(checkedName);
  const routes = flags.route ?? process.env.TUNNEL_ROUTES?.split(",") ?? [];
  return {
    target: parseTarget(target),
    routes: routes.filter((route) => route.trim()).map(parseRoute),
    name,
    aliases,
    replace: flags.replace ?? false,
    pool: flags.pool ?? false,
    count: flags.count,
    reconnect: flags.reconnect,
    hostHeader: flags.hostHeader,
    translateResponses: flags.translate,
    ca: flags.caFile ? await readCa(flags.caFile) : undefined,
    timeoutMs: flags.localTimeout,
    region: flags.region,
    rules: rulesFrom(flags),
    inspect: flags.inspect ?? false,
  };
}

function checkedName(text: string): string {
  const name = text.trim().toLowerCase();
  const problem = nameProblem(name);
  if (!problem) return name;
  throw new Failure(
    "invalid_name",
    `The name "${name}" ${problem}.`,
    "Choose another with --subdomain.",
  );
}

async function readCa(path: string): Promise<string> {
  try {
    const bytes = await readFile(path);
    const blocks = decodeTextFile(bytes).match(
      /-----BEGIN CERTIFICATE-----[^-]+-----END CERTIFICATE-----/g,
    );
    // With no PEM block it may be DER, as Windows exports it.
    return (blocks ?? [bytes]).map((each) => new X509Certificate(each).toString()).join("");
  } catch (cause) {
    const message = `Cannot read a certificate from ${path}: ${messageOf(cause)}`;
    throw new Failure("invalid_ca_file", message, "Give --ca-file a PEM or DER file.", { cause });
  }
}
