import type { Worker } from "../../protocol/api/workers.ts";
import { workerNameProblem, workerSubdomain } from "../../protocol/names.ts";
import { Api } from "../api/api.ts";
import { Failure } from "../base/failure.ts";
import type { ChosenEdge } from "../profiles/choose-edge.ts";
import { checkedWorkerName, localWorkerConfigs } from "./config.ts";
import { findWorker } from "./register.ts";

// Every command takes a worker's name (api), its subdomain (api--platform) or its id (wrk_…).

/** Whether it names one worker on the whole edge. A short name can be in several teams. */
export const isFullReference = (reference: string): boolean =>
  /^(wrk_\w+|[a-z\d][a-z\d-]*--[a-z\d-]*[a-z\d])$/.test(reference);

export function checkedReference(text: string): string {
  const reference = text.trim().toLowerCase();
  return isFullReference(reference) ? reference : checkedWorkerName(reference);
}

/** Returns the name of the worker's files, or undefined if no config has that subdomain or id. */
export async function localNameOf(reference: string): Promise<string | undefined> {
  if (!isFullReference(reference)) return reference;
  const configs = await localWorkerConfigs();
  return configs.find(({ id, subdomain }) => id === reference || subdomain === reference)?.name;
}

export async function requireLocalName(text: string): Promise<string> {
  const reference = checkedReference(text);
  const name = await localNameOf(reference);
  if (name) return name;
  throw new Failure(
    "no_config",
    `This machine has no worker ${reference}.`,
    `Run: tunnel worker install ${reference}`,
  );
}

/**
 * Says how to ask the edge about a worker. The call is made outside the team's context, because an
 * admin of the edge may manage the workers of a team without being a member.
 */
export function addressOf(edge: ChosenEdge, reference: string): { api: Api; id: string } {
  const slug = /^team:(.+)/.exec(edge.context)?.[1];
  const api = new Api({ ...edge, context: "personal" });
  if (!slug || isFullReference(reference)) return { api, id: reference };
  return { api, id: workerSubdomain(checkedWorkerName(reference, slug), slug) };
}

/** A new worker may be named by its subdomain, if that is in the context's team. */
export function nameInContext(edge: ChosenEdge, text: string): string {
  const reference = text.trim().toLowerCase();
  const [, name = "", slug] = /^(.+)--(.+)$/.exec(reference) ?? [];
  const isInTeam = edge.context === `team:${slug}` && !workerNameProblem(name);
  return checkedWorkerName(isInTeam ? name : reference);
}

/** Finds the worker that a subdomain or an id names, in any of the user's teams. */
export async function findByFullReference(
  edge: ChosenEdge,
  text: string,
): Promise<Worker | undefined> {
  const reference = checkedReference(text);
  if (!isFullReference(reference)) return undefined;
  const { api, id } = addressOf(edge, reference);
  const worker = await findWorker(api, id);
  if (!worker && reference.startsWith("wrk_"))
    throw new Failure("not_found", `There is no worker ${reference}.`);
  return worker;
}
