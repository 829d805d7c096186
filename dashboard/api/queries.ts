import {
  type InfiniteData,
  notifyManager,
  QueryClient,
  type QueryState,
  useInfiniteQuery,
  type UseInfiniteQueryResult,
  useQuery,
  type UseQueryResult,
} from "@tanstack/react-query";
import { useSyncExternalStore } from "react";
import type { z } from "zod";
import { ApiError } from "../../protocol/api/errors.ts";
import type { Page } from "../../protocol/api/fields.ts";
import type { Route } from "../../protocol/api/route.ts";
import { quotaBackoffMs } from "../../protocol/quotas.ts";
import { usePreference } from "../preference.ts";
import { call, context, type Input, isSpentQuota } from "./client.ts";

/** It is drawn once, because an interval that changes at each render would restart its timer. */
const JITTER = Math.random();

/** A query that met a spent quota tries again as an agent does, and no sooner than it polls. */
function intervalOf(state: QueryState, pollMs = 0): number {
  const { error, errorUpdatedAt, dataUpdatedAt } = state;
  if (!isSpentQuota(error)) return pollMs;
  const outageMs = errorUpdatedAt - (dataUpdatedAt || performance.timeOrigin);
  const backoffMs = quotaBackoffMs(errorUpdatedAt, outageMs, () => JITTER);
  return Math.max(pollMs, backoffMs);
}

export const queries = new QueryClient({
  defaultOptions: {
    queries: {
      // The edge's events say when an answer is out of date.
      staleTime: Infinity,
      networkMode: "always",
      retry: (failures, error) =>
        failures < 2 && !isSpentQuota(error) && !(error instanceof ApiError && error.status < 500),
      refetchInterval: ({ state }) => intervalOf(state),
    },
  },
});

// The cache also changes while a component renders, when no other may be told to update.
const watchQueries = (onChange: () => void): (() => void) =>
  queries.getQueryCache().subscribe(notifyManager.batchCalls(onChange));

/** Names the spent quota, if one keeps any data on the screen from being refreshed. */
export function useSpentQuota(): string | undefined {
  return useSyncExternalStore(watchQueries, () => {
    const shown = queries.getQueryCache().findAll({ type: "active" });
    const errors = shown.flatMap(({ state }) => (state.data === undefined ? [] : [state.error]));
    return errors.find(isSpentQuota)?.message;
  });
}

export function useApi<Path extends string, Query extends z.ZodObject, Result>(
  route: Route<Path, Query, z.ZodType, z.ZodType<Result>>,
  given: Input<Path, Query, never> = {},
  pollMs?: number,
): UseQueryResult<Result> {
  const input = { context: usePreference(context), ...given };
  return useQuery({
    queryKey: [route.path, input],
    queryFn: () => call(route, input),
    refetchInterval: ({ state }) => intervalOf(state, pollMs),
  });
}

export type List<Item> = UseInfiniteQueryResult<Item[]>;

const itemsOf = <Item>({ pages }: InfiniteData<Page<Item>>): Item[] =>
  pages.flatMap(({ items }) => items);

/** Loads a list's first page, and more pages on request. */
export function useList<Path extends string, Query extends z.ZodObject, Item>(
  route: Route<Path, Query, z.ZodType, z.ZodType<Page<Item>>>,
  given: Input<Path, Query, never> = {},
): List<Item> {
  const input = { context: usePreference(context), ...given };
  return useInfiniteQuery({
    queryKey: [route.path, input, "pages"],
    initialPageParam: "",
    queryFn: ({ pageParam }) => {
      const query = Object.assign({}, input.query, { cursor: pageParam || undefined });
      return call(route, { ...input, query });
    },
    getNextPageParam: ({ next }) => next,
    select: itemsOf,
  });
}
