import { X509Certificate } from "node:crypto";
import { readFile } from "node:fs/promises";
import { nameProblem } from "../../protocol/names.ts";
import { AGENT_OPTIONS } from "../../protocol/options/agent-options.ts";
import { appliesTo } from "../../protocol/options/options.ts";
import type { AgentOptions } from "../agent/agent.ts";
import { parseRoute, type Route } from "../agent/routes.ts";
import {
  type AnyTarget,
  isApp,
  parseAnyTarget,
  parseTarget,
  type Target,
} from "../agent/target.ts";
import { Failure, messageOf } from "../base/failure.ts";
import { decodeTextFile } from "../config/text-file.ts";
import { rememberedModes } from "../host-modes/remembered-modes.ts";
import { InvalidOption, requireApplicable, type TunnelFlags } from "./flags.ts";
import { headerOptionsFrom } from "./header-flags.ts";
import { checkedSecret, givenSecret } from "./p2p-secret.ts";
import { rulesFrom } from "./rule-flags.ts";
import { requireFolders } from "./shared-folders.ts";
import { parseVerification } from "./verify-flag.ts";
import { listWebhookSecrets } from "./webhook-flags.ts";

/** How much of each body `--inspect` keeps. */
const INSPECT_BYTES = 32 * 1024;

/** An agent's options, less its edge. */
export type TunnelSpec = Omit<AgentOptions, "edge">;

/** The options for sending requests straight to one app. */
export type AppSpec = TunnelSpec & { target: Target };

/** Checks everything that can be checked without an edge. */
export async function specFrom(target: string, flags: TunnelFlags): Promise<TunnelSpec> {
  requireApplicable(flags);
  const [name, ...aliases] = (flags.subdomain ?? []).filter(Boolean).map(checkedName);
  const { hostHeader, ...headerEdits } = headerOptionsFrom(flags);
  return {
    ...(await targetsFrom(target, flags)),
    ...headerEdits,
    serveFolder: async (...request) =>
      (await import("../folders/serve-folder.ts")).serveFolder(...request),
    secret: flags.proto === "p2p" ? checkedSecret(givenSecret(flags)) : undefined,
    tlsPassthrough: flags.tlsPassthrough,
    idleTimeoutMs: flags.idleTimeout,
    name,
    aliases,
    replace: flags.replace ?? false,
    pool: flags.pool ?? false,
    count: flags.count ?? AGENT_OPTIONS.count.default,
    reconnect: flags.reconnect ?? true,
    compress: flags.compress ?? true,
    hostHeader: hostHeader ?? "rewrite",
    modeMemory: hostHeader === undefined ? rememberedModes : undefined,
    translateResponses: flags.translate ?? true,
    rewritesBodies: flags.rewriteBody ?? false,
    ca: flags.caFile ? await readCa(flags.caFile) : undefined,
    timeoutMs: flags.localTimeout ?? AGENT_OPTIONS.localTimeout.default,
    region: flags.region,
    rules: rulesFrom(flags),
    webhookSecrets: appliesTo(flags.proto ?? "http", "webhookSecret")
      ? listWebhookSecrets(flags.webhookSecret, flags.verify?.map(parseVerification))
      : [],
    sampleBytes: flags.inspect ? INSPECT_BYTES : 0,
  };
}

export async function appSpecFrom(target: string, flags: TunnelFlags): Promise<AppSpec> {
  if (!isApp(parseAnyTarget(target)))
    throw new Failure(
      "invalid_target",
      `"${target}" is not an app.`,
      "Give one, as with --to 3000.",
    );
  return { ...(await specFrom(target, flags)), target: parseTarget(target) };
}

async function targetsFrom(
  text: string,
  { proto, route = [], stripPrefix }: TunnelFlags,
): Promise<{ target: AnyTarget; routes: Route[] }> {
  const target = parseAnyTarget(text, proto);
  const routes = route.map(parseRoute);
  if (target.scheme === "none" && routes.length === 0)
    throw new Failure("invalid_target", "A tunnel with no target needs a route.");
  if (stripPrefix) {
    const withPaths = routes.filter(({ path }) => path !== "");
    if (withPaths.length === 0)
      throw new InvalidOption("stripPrefix", "needs a route with a path, such as /api=4000");
    for (const each of withPaths) each.stripsPrefix = true;
  }
  await requireFolders({ target, routes });
  return { target, routes };
}

export function checkedName(text: string): string {
  const name = text.trim().toLowerCase();
  const problem = nameProblem(name);
  if (!problem) return name;
  throw new Failure(
    "invalid_name",
    `The name "${name}" ${problem}.`,
    "Choose another with --subdomain.",
  );
}

export async function readCa(path: string): Promise<string> {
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
