import type * as z from "zod";
import { ApiError } from "../../../protocol/api/errors.ts";
import type { Route } from "../../../protocol/api/route.ts";

/** A failure names the field, or else `subject`. */
export function checked<Value>(schema: z.ZodType<Value>, subject: string, value: unknown): Value {
  const result = schema.safeParse(value);
  if (result.success) return result.data;
  const problems = result.error.issues.map((issue) => {
    const path = issue.code === "unrecognized_keys" ? [...issue.path, issue.keys[0]] : issue.path;
    const message = issue.code === "unrecognized_keys" ? "is not a known field" : issue.message;
    return `${path.join(".").slice(0, 100) || subject}: ${message}`;
  });
  throw new ApiError("invalid_request", problems.slice(0, 5).join("; "));
}

export function parseJson<Value>(
  schema: z.ZodType<Value>,
  subject: string,
  read: () => string,
): Value {
  let json: unknown;
  try {
    json = JSON.parse(read());
  } catch {
    throw new ApiError("invalid_request", `${subject}: not valid JSON`);
  }
  return checked(schema, subject, json);
}

export interface RawInput {
  params: Record<string, string>;
  query: unknown;
  body: unknown;
}

export async function readInput(
  route: Route,
  request: Request,
  params: Record<string, string>,
): Promise<RawInput> {
  const text = route.body ? await request.text() : "";
  const query = Object.fromEntries(new URL(request.url).searchParams);
  return {
    // Every parameter is an id or a name, and those have no capitals.
    params: Object.fromEntries(
      Object.entries(params).map(([name, value]) => [name, value.toLowerCase()]),
    ),
    query: route.query ? checked(route.query, "query", query) : {},
    body: route.body ? parseJson(route.body, "body", () => text || "{}") : {},
  };
}
