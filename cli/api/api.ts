import type * as z from "zod";
import type { Page } from "../../protocol/api/fields.ts";
import type { Params, Route } from "../../protocol/api/route.ts";
import { Failure } from "../failure.ts";
import { callApi, fetchBytes } from "./client.ts";
import type { Edge } from "./edge.ts";

const PAGE_SIZE = 500;
const DOWNLOAD_TIMEOUT_MS = 300_000;

export interface CallInput<Path extends string, Query, Body> {
  params?: Params<Path>;
  query?: z.input<Query>;
  body?: z.input<Body>;
  signal?: AbortSignal;
  timeoutMs?: number;
}

/** An edge's API, typed by the definitions of its routes. */
export class Api {
  readonly edge: Edge;

  constructor(edge: Edge) {
    this.edge = edge;
  }

  call<Path extends string, Query extends z.ZodObject, Body extends z.ZodType, Result>(
    route: Route<Path, Query, Body, z.ZodType<Result>>,
    { params, query, ...rest }: NoInfer<CallInput<Path, Query, Body>> = {},
  ): Promise<Result> {
    const path = fillPath(route.path, params ?? {}) + searchOf(query ?? {});
    return callApi(this.edge, { ...rest, method: route.method, path, result: route.result });
  }

  /** For a route whose answer is not JSON. */
  download<Path extends string, Query extends z.ZodObject>(
    route: Route<Path, Query>,
    { params, query }: NoInfer<CallInput<Path, Query, never>>,
  ): Promise<Buffer> {
    const path = fillPath(route.path, params ?? {}) + searchOf(query ?? {});
    return fetchBytes(this.edge, { method: route.method, path, timeoutMs: DOWNLOAD_TIMEOUT_MS });
  }

  /** Follows a list from page to page, up to `max` items. */
  async *each<Path extends string, Query extends z.ZodObject, Item>(
    route: Route<Path, Query, z.ZodType, z.ZodType<Page<Item>>>,
    { params, query }: NoInfer<CallInput<Path, Query, never>> = {},
    max = Infinity,
  ): AsyncGenerator<Item> {
    let cursor: string | null | undefined;
    for (let left = max; left > 0 && cursor !== null;) {
      const search = searchOf({ ...query, cursor, limit: Math.min(left, PAGE_SIZE) });
      const path = fillPath(route.path, params ?? {}) + search;
      const page: Page<Item> = await callApi(this.edge, {
        method: "GET",
        path,
        result: route.result,
      });
      yield* page.items.slice(0, left);
      left -= page.items.length;
      cursor = page.items.length > 0 ? page.next : null;
    }
  }
}

export async function collect<Item>(items: AsyncIterable<Item>): Promise<Item[]> {
  const all: Item[] = [];
  for await (const item of items) all.push(item);
  return all;
}

function fillPath(path: string, params: Record<string, string>): string {
  return path.replaceAll(/:(\w+)/g, (_match, name: string) => {
    const value = params[name] ?? "";
    // A URL would resolve these, and the call would go to another route.
    if (/^\.*$/.test(value)) throw new Failure("usage", `"${value}" is not a name or an id.`);
    return encodeURIComponent(value);
  });
}

function searchOf(query: object): string {
  const given = Object.entries(query).filter(([, value]) => value !== undefined);
  const search = new URLSearchParams(
    given.map(([name, value]): [string, string] => [name, String(value)]),
  );
  return given.length > 0 ? `?${search.toString()}` : "";
}
