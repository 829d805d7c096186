import type { z } from "zod";
import { ApiError, ApiErrorBody, isApiErrorCode } from "../../protocol/api/errors.ts";
import {
  CONTEXT_HEADER,
  fillRoute,
  type Route,
  type RouteInput,
} from "../../protocol/api/route.ts";
import { describeSpentQuota, isWorkerLimitPage } from "../../protocol/quotas.ts";
import { Preference } from "../preference.ts";
import { refreshCookies } from "./cookies.ts";

const TIMEOUT_MS = 300_000;

/** `personal` or `team:<slug>`. */
export const context = new Preference("context", "personal");

export type Input<Path extends string, Query, Body> = NoInfer<
  RouteInput<Path, Query, Body> & { context?: string }
>;

export async function call<
  Path extends string,
  Query extends z.ZodObject,
  Body extends z.ZodType,
  Result,
>(
  route: Route<Path, Query, Body, z.ZodType<Result>>,
  input: Input<Path, Query, Body> = {},
): Promise<Result> {
  return route.result.parse(await (await send(route, input)).json());
}

/** Throws the edge's refusal as an `ApiError`. */
export async function send<Path extends string, Query extends z.ZodObject, Body extends z.ZodType>(
  route: Route<Path, Query, Body>,
  input: Input<Path, Query, Body>,
): Promise<Response> {
  const attempt = (): Promise<Response> =>
    fetch(fillRoute(route, input), {
      method: route.method,
      headers: { [CONTEXT_HEADER]: input.context ?? context.get() },
      body: input.bytes ?? JSON.stringify(input.body),
      signal: AbortSignal.timeout(TIMEOUT_MS),
    }).catch((cause: unknown) => {
      throw new Error("The edge cannot be reached. Check your connection.", { cause });
    });

  let response = await attempt();
  if (response.status === 401 && route.access !== "public") {
    // Without a session, the edge shows its sign-in page at this same address.
    if (await refreshCookies()) response = await attempt();
    else location.reload();
  }
  if (response.ok) return response;
  throw errorOf(response.status, await response.text().catch(() => ""));
}

function errorOf(status: number, body: string): Error {
  try {
    const { error } = ApiErrorBody.parse(JSON.parse(body));
    if (isApiErrorCode(error.code)) return new ApiError(error.code, error.message, error);
  } catch {
    const message = describeSpentQuota("workerRequests");
    if (isWorkerLimitPage(status, body))
      return new ApiError("unavailable", message, { reason: "quota_spent" });
  }
  return new Error(`The edge answered ${status}.`);
}

export const isSpentQuota = (error: unknown): error is ApiError =>
  error instanceof ApiError && error.reason === "quota_spent";

export function explain(error: unknown): string {
  if (!(error instanceof Error)) return String(error);
  const free = error instanceof ApiError ? error.suggestions?.join(", ") : "";
  return free ? `${error.message} These are free: ${free}.` : error.message;
}
