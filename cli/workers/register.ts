import { resolve } from "node:path";
import { claimTunnel } from "../../protocol/api/tunnels.ts";
import * as routes from "../../protocol/api/workers.ts";
import { AGENT_OPTIONS } from "../../protocol/options/agent-options.ts";
import { guardsOf } from "../../protocol/options/describe-rules.ts";
import { appliesTo } from "../../protocol/options/options.ts";
import { Protocol } from "../../protocol/protocols.ts";
import type { RuleChanges } from "../../protocol/rules.ts";
import { anchorRoute } from "../agent/routes.ts";
import { anchorTarget, localPortOf } from "../agent/target.ts";
import { Api } from "../api/api.ts";
import { EdgeRefusal, withAdvice } from "../api/edge-errors.ts";
import { Failure, messageOf } from "../base/failure.ts";
import { requireApplicable, TunnelFlags } from "../options/flags.ts";
import { givenSecret } from "../options/p2p-secret.ts";
import { ruleChangesFrom } from "../options/rule-flags.ts";
import { creationWarnings } from "../options/saved-rules.ts";
import { folderWarnings } from "../options/shared-folders.ts";
import { specFrom } from "../options/tunnel-spec.ts";
import { type ChosenEdge, isSameEdge } from "../profiles/choose-edge.ts";
import type { Output } from "../ui/output.ts";
import {
  checkedWorkerName,
  readWorkerConfig,
  targetOf,
  type WorkerConfig,
  writeWorkerConfig,
} from "./config.ts";
import { changeWarnings, flagsOfExisting, flagsOfNew } from "./options.ts";

export interface Registration {
  api: Api;
  edge: ChosenEdge;
  output: Output;
  name: string;
  target: string | undefined;
  /** Holds only the options that the command line names. The others keep their saved values. */
  flags: TunnelFlags & { clearRules?: boolean; description?: string; rotateToken?: boolean };
  /** The options from variables. They never change what is saved already. */
  variables: TunnelFlags;
}

export interface Registered {
  worker: routes.Worker;
  config: WorkerConfig;
}

interface Prepared {
  saved: WorkerConfig | undefined;
  local: Pick<WorkerConfig, "target" | "options">;
  record: {
    port?: number;
    protocol?: Protocol;
    aliases: string[];
    description?: string;
    rules: RuleChanges;
  };
}

export function teamSlugOf({ context }: ChosenEdge): string {
  if (context.startsWith("team:")) return context.slice("team:".length);
  const advice = "Choose one with tunnel context use team:<slug>, or with --context.";
  throw new Failure("no_team", "Workers belong to teams, and your context is personal.", advice);
}

export function belongsTo(config: WorkerConfig, edge: ChosenEdge): boolean {
  const isItsEdge =
    (config.isLocalEdge && edge.isShared) || isSameEdge(new URL(config.server), edge.server);
  return isItsEdge && config.context === edge.context;
}

export function findWorker(api: Api, id: string): Promise<routes.WorkerDetail | undefined> {
  return api.call(routes.getWorker, { params: { id } }).catch((error: unknown) => {
    if (error instanceof EdgeRefusal && error.code === "not_found") return undefined;
    throw error;
  });
}

/** Checks everything that can be checked here, and works out what to save on each side. */
async function prepare(
  { edge, output, name, target, flags }: Registration,
  recorded?: string,
): Promise<Prepared> {
  checkedWorkerName(name, teamSlugOf(edge));
  const saved = await readWorkerConfig(name);
  if (saved && !belongsTo(saved, edge)) {
    const message = `This machine has a worker ${name} already, of ${saved.context} at ${saved.server}.`;
    throw new Failure(
      "conflict",
      message,
      `Choose another name, or run: tunnel worker uninstall ${name}`,
    );
  }
  // Rules are saved on the edge, where the service token cannot undo them.
  const given = Object.entries(TunnelFlags.parse(flags)).filter(([flag]) =>
    Object.hasOwn(AGENT_OPTIONS, flag),
  );
  const options: TunnelFlags = { ...saved?.options, ...Object.fromEntries(given) };
  const protocol = flags.proto ?? Protocol.safeParse(recorded).data ?? options.proto;
  for (const flag of Object.keys(saved?.options ?? {}))
    if (!appliesTo(protocol ?? "http", flag)) Reflect.deleteProperty(options, flag);
  if (protocol !== "http" || options.proto) options.proto = protocol;
  // The secret is saved, because a service does not get the shell's variables.
  if (protocol === "p2p")
    options.secret = recorded ? givenSecret(options) : (givenSecret(flags) ?? options.secret);
  requireApplicable({ ...TunnelFlags.parse(flags), proto: protocol });
  if (options.caFile) options.caFile = resolve(options.caFile);

  options.route &&= options.route.map((route) => anchorRoute(route, "."));

  const local = {
    target: target === undefined ? saved?.target : anchorTarget(target, "."),
    options,
  };
  const spec = await specFrom(targetOf({ ...local, recordPort: null }), options);
  output.warnAll(await folderWarnings(spec));
  const aliases = [
    spec.name ?? [],
    spec.aliases,
    spec.routes.flatMap((route) => route.hostname ?? []),
  ].flat();
  const port = target === undefined ? undefined : localPortOf(spec.target);
  return {
    saved,
    local,
    record: {
      port,
      protocol: flags.proto ?? (recorded ? undefined : protocol),
      aliases,
      description: flags.description,
      rules: ruleChangesFrom(flags),
    },
  };
}

function adviceForExisting({ name, status }: routes.Worker): string {
  return {
    active: `To run it here, run: tunnel worker install ${name}`,
    quarantined: `Choose another name, or run: tunnel worker restore ${name}`,
    suspended: `It is suspended. An admin must first run: tunnel worker restore ${name}`,
  }[status];
}

/** Registers a worker and saves its config. If saving fails, the registration is undone. */
export async function createWorker(registration: Registration): Promise<Registered> {
  const { api, name, output } = registration;
  const { flags, warnings } = await flagsOfNew(registration);
  const { saved, local, record } = await prepare({ ...registration, flags });
  if (saved?.isGuarded && !flags.clearRules && guardsOf(record.rules).length === 0) {
    const advice =
      "Give --password or its other rules again, or --clear-rules to open it to everyone.";
    throw new Failure(
      "password_needed",
      `The worker ${name} had a password or other access rules, which a new record would lack.`,
      advice,
    );
  }
  record.port ??= saved?.recordPort ?? undefined;
  const { token, tokenExpiresAt, ...worker } = await api
    .call(routes.createWorker, { body: { ...record, name, region: flags.region } })
    .catch(async (error: unknown) => {
      if (!(error instanceof EdgeRefusal && error.code === "conflict")) throw error;
      const existing = await findWorker(api, name).catch(() => undefined);
      throw existing ? withAdvice(error, () => ({ conflict: adviceForExisting(existing) })) : error;
    });
  output.warnAll([...warnings, ...creationWarnings(flags, worker)]);
  try {
    return await save(registration, worker, { ...local, token, tokenExpiresAt });
  } catch (cause) {
    const advice = await api
      .call(routes.deleteWorker, { params: { id: worker.id }, query: { undo: "true" } })
      .then(
        () => "The registration was undone. Mend that, and run the command again.",
        () => `The worker is still registered. Mend that, and run: tunnel worker install ${name}`,
      );
    throw new Failure(
      "write_failed",
      `Cannot save the worker's config: ${messageOf(cause)}`,
      advice,
      { cause },
    );
  }
}

/** Creates or updates the worker's record and its local config, so that the two agree. */
export async function ensureWorker(registration: Registration): Promise<Registered> {
  const { api, name, output } = registration;
  const found = await findWorker(api, name);
  if (!found) return createWorker(registration);
  const flags = await flagsOfExisting(registration, found);
  const { saved, local, record } = await prepare({ ...registration, flags }, found.protocol);
  if (found.status !== "active") {
    throw new Failure(
      found.status,
      `The worker ${name} is ${found.status}.`,
      `${found.status === "suspended" ? "An admin must first" : "First"} run: tunnel worker restore ${name}`,
    );
  }

  const params = { id: found.id };
  const hasChanges =
    record.aliases.length > 0 ||
    [record.port, record.protocol, record.description, ...Object.values(record.rules)].some(
      (value) => value !== undefined,
    );
  const worker = hasChanges ? await api.call(routes.updateWorker, { params, body: record }) : found;
  output.warnAll(await changeWarnings(registration.flags, { found, saved }, worker, local.options));
  const keptToken =
    saved?.id === found.id &&
    !flags.rotateToken &&
    (await stillWorks(api, saved.token, local.options))
      ? saved.token
      : undefined;
  const credential = keptToken
    ? { token: keptToken, tokenExpiresAt: null }
    : await api.call(routes.issueWorkerToken, { params, body: { exclusive: flags.rotateToken } });
  return save(registration, worker, { ...local, ...credential });
}

function stillWorks(
  { edge: { server } }: Api,
  token: string,
  { proto, tlsPassthrough }: TunnelFlags,
): Promise<boolean> {
  return new Api({ server, token })
    .call(claimTunnel, { body: { protocol: proto, tlsPassthrough } })
    .then(
      () => true,
      (error: unknown) => {
        if (error instanceof EdgeRefusal && error.status === 401) return false;
        throw error;
      },
    );
}

async function save(
  { edge, output }: Registration,
  worker: routes.Worker,
  {
    tokenExpiresAt,
    ...own
  }: Pick<WorkerConfig, "target" | "options" | "token"> & { tokenExpiresAt: string | null },
): Promise<Registered> {
  const { id, name, subdomain, port } = worker;
  const about = { context: edge.context, server: edge.server.origin, isLocalEdge: edge.isShared };
  const config: WorkerConfig = {
    version: 1,
    id,
    name,
    subdomain,
    ...about,
    ...own,
    recordPort: port,
    isGuarded: guardsOf(worker.rules).length > 0,
  };
  await writeWorkerConfig(config);
  if (tokenExpiresAt)
    output.log("warn", `Your token expires at ${tokenExpiresAt}, and so does the worker's.`);
  return { worker, config };
}
