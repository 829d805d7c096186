import type * as z from "zod";
import { ApiError } from "../../../protocol/api/errors.ts";

/** Reads JSON against a schema. A failure names the field, or else `subject`. */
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
  const result = schema.safeParse(json);
  if (result.success) return result.data;
  const problems = result.error.issues.map(
    ({ path, message }) => `${path.join(".") || subject}: ${message}`,
  );
  throw new ApiError("invalid_request", problems.slice(0, 5).join("; "));
}
