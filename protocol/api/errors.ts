import * as z from "zod";

/** Every code that the API answers with, and its status. */
export const API_ERROR_STATUS = {
  invalid_request: 400,
  unauthorized: 401,
  revoked: 401,
  expired: 401,
  forbidden: 403,
  quota_exceeded: 403,
  disabled: 403,
  suspended: 403,
  quarantined: 403,
  not_found: 404,
  conflict: 409,
  name_taken: 409,
  closed: 409,
  lifetime_over: 409,
  offline: 409,
  tunnel_in_use: 409,
  session_lost: 409,
  too_many_agents: 409,
  deleted: 410,
  too_large: 413,
  unsupported_protocol: 426,
  rate_limited: 429,
  internal: 500,
  not_configured: 503,
  unavailable: 503,
  not_yet_applied: 503,
} as const;

export type ApiErrorCode = keyof typeof API_ERROR_STATUS;

export const isApiErrorCode = (code: string): code is ApiErrorCode =>
  Object.hasOwn(API_ERROR_STATUS, code);

export const ApiErrorBody = z.object({
  error: z.object({
    code: z.string(),
    message: z.string(),
    /** With `name_taken`: names that are free. */
    suggestions: z.array(z.string()).optional(),
    /** Tells apart errors that share a code. An older edge does not send it. */
    reason: z.string().optional(),
  }),
});
export type ApiErrorBody = z.infer<typeof ApiErrorBody>;

/** The `reason` of `forbidden` when the token may only attach to one tunnel. */
export const BOUND_TOKEN = "bound_token";

type ErrorDetails = Omit<ApiErrorBody["error"], "code" | "message">;

/** A refusal that the caller can act on. */
export class ApiError extends Error {
  override name = "ApiError";
  readonly code: ApiErrorCode;
  readonly suggestions: string[] | undefined;
  readonly reason: string | undefined;

  constructor(code: ApiErrorCode, message: string, { suggestions, reason }: ErrorDetails = {}) {
    super(message);
    this.code = code;
    this.suggestions = suggestions;
    this.reason = reason;
  }

  get status(): (typeof API_ERROR_STATUS)[ApiErrorCode] {
    return API_ERROR_STATUS[this.code];
  }

  get body(): ApiErrorBody {
    const { code, message, suggestions, reason } = this;
    return { error: { code, message, suggestions, reason } };
  }
}
