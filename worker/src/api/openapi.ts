import {
  OpenApiGeneratorV31,
  OpenAPIRegistry,
  type RouteConfig,
} from "@asteasolutions/zod-to-openapi";
import * as z from "zod";
import manifest from "../../../package.json";
import { ApiErrorBody } from "../../../protocol/api/errors.ts";
import { CONTEXT_HEADER, type Route } from "../../../protocol/api/route.ts";
import { portablePattern } from "../../../protocol/formats/patterns.ts";

const METHODS = { GET: "get", POST: "post", PUT: "put", PATCH: "patch", DELETE: "delete" } as const;
const PARAMETER = /:(\w+)/g;

const ContextHeader = z.object({
  [CONTEXT_HEADER]: z
    .string()
    .optional()
    .meta({ description: "`personal`, the default, or `team:<slug>`" }),
});
const Failure = ApiErrorBody.meta({ id: "Error" });

export function describeApi(routes: Route[]): { openapi: string } {
  const registry = new OpenAPIRegistry();
  registry.registerComponent("securitySchemes", "token", { type: "http", scheme: "bearer" });
  for (const route of routes) registry.registerPath(describeRoute(route));
  const document = new OpenApiGeneratorV31(registry.definitions).generateDocument({
    openapi: "3.1.0",
    info: { title: "Tunnel", version: manifest.version },
    servers: [{ url: "/" }],
  });
  correctSchemas(document);
  return document;
}

/** The generator copies a pattern with its flags, and gives a query's flag its parsed default. */
function correctSchemas(node: unknown): void {
  if (typeof node !== "object" || node === null) return;
  if ("pattern" in node && typeof node.pattern === "string")
    node.pattern = portablePattern(node.pattern);
  if ("default" in node && typeof node.default === "boolean" && Object(node).type === "string")
    node.default = String(node.default);
  Object.values(node).forEach(correctSchemas);
}

/**
 * `POST /api/tunnels/:id/close` is `postTunnelsByIdClose`. Generated clients name their functions
 * after this, so it comes from the method and the path, which never change.
 */
function operationIdOf({ method, path }: Route): string {
  const words =
    path
      .replace(/^\/api\//, "")
      .replaceAll(":", "by/")
      .match(/[a-z\d]+/gi) ?? [];
  const capitalised = words.map((word) => word.charAt(0).toUpperCase() + word.slice(1));
  return METHODS[method] + capitalised.join("");
}

function describeRoute(route: Route): RouteConfig {
  const { method, path, summary, access, query, body, rawBodyType, result, status = 200 } = route;
  const names = Array.from(path.matchAll(PARAMETER), ([, name]) => [name, z.string()]);
  const content = { [route.mediaType ?? "application/json"]: { schema: result } };
  return {
    method: METHODS[method],
    path: path.replaceAll(PARAMETER, "{$1}"),
    operationId: operationIdOf(route),
    summary,
    tags: [/^\/api\/([a-z]+)/.exec(path)?.[1] ?? "status"],
    security: access === "public" ? [] : [{ token: access === "user" ? [] : [access] }],
    request: {
      params: z.object(Object.fromEntries(names)),
      query,
      headers: access === "public" ? undefined : ContextHeader,
      body:
        (body ?? rawBodyType)
          ? {
              // The edge reads a missing body as an empty object.
              required: body?.safeParse({}).success === false,
              content: { [rawBodyType ?? "application/json"]: { schema: body ?? {} } },
            }
          : undefined,
    },
    responses: {
      [status]:
        status === 101
          ? { description: "The WebSocket is open" }
          : { description: "Success", content },
      default: {
        description: "A refusal or a failure",
        content: { "application/json": { schema: Failure } },
      },
    },
  };
}
