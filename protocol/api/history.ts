import * as z from "zod";
import { portablePattern } from "../formats/patterns.ts";
import { RequestHead } from "../heads.ts";
import { KiB, MAX_HEAD_BYTES, MiB } from "../limits.ts";
import { Done, Instant, LogQuery, pageOf, Time } from "./fields.ts";
import { route } from "./route.ts";

/** An exchange's JSON includes this much of each body. `getBody` returns the rest. */
export const PREVIEW_BYTES = 256 * KiB;
export const MAX_EDITED_BODY_BYTES = 1 * MiB;

export const ExchangeSummary = z.object({
  /** The number in the agent's log. It is unique within a tunnel, and never reused. */
  id: z.int(),
  time: Time,
  method: z.string(),
  path: z.string(),
  /** Null while it waits in the inbox, or when the visitor left before any answer. */
  status: z.int().nullable(),
  durationMs: z.number(),
  address: z.string(),
  /** The code of the edge's refusal, or of what went wrong. */
  error: z.string().nullable(),
  requestBytes: z.int(),
  responseBytes: z.int(),
  provider: z.string().nullable(),
  eventType: z.string().nullable(),
  /** Null when it was not checked. */
  signature: z.enum(["verified", "failed"]).nullable(),
  replayOf: z.int().nullable(),
  /** Present when the edge answered a handshake in the app's place. It names the provider. */
  handshake: z.string().optional(),
  inbox: z
    .object({
      state: z.enum(["queued", "failed", "delivered", "dropped"]),
      attempts: z.int(),
      nextAttemptAt: Time.nullable(),
      /** The status that the inbox gave the sender. It is absent if the sender got the app's answer. */
      repliedWith: z.int().optional(),
    })
    .nullable(),
});
export type ExchangeSummary = z.infer<typeof ExchangeSummary>;

const Header = z.tuple([z.string(), z.string()]);

export const Message = z.object({
  headers: z.array(Header),
  /** The first 256 KiB as they were sent, in base64. */
  body: z.string(),
  storedBytes: z.int(),
  /** Not all of the body was kept. */
  truncated: z.boolean(),
});
export type Message = z.infer<typeof Message>;

export const Exchange = ExchangeSummary.extend({
  url: z.string(),
  request: Message,
  response: Message.extend({ statusText: z.string() }).nullable(),
});
export type Exchange = z.infer<typeof Exchange>;

const Text = z.string().min(1).max(500);

export const ExchangeQuery = LogQuery.extend({
  method: z.string().max(40).toUpperCase().optional(),
  /** Part of the path or query. */
  path: Text.optional(),
  status: z
    .string()
    .toLowerCase()
    .regex(/^[1-5](\d\d|xx)$/, "must be a status such as 404, or a class such as 5xx")
    .optional(),
  since: Instant.optional(),
  until: Instant.optional(),
  /** Lists only from this number on, so that the edge need not read older rows. */
  from: z.coerce.number<string | number>().int().min(0).optional(),
  /** Text in either body, as it was sent. */
  search: Text.optional(),
});
export type ExchangeQuery = z.infer<typeof ExchangeQuery>;

export const listRequests = route({
  method: "GET",
  path: "/api/tunnels/:id/requests",
  summary: "A tunnel's history, newest first",
  access: "history",
  query: ExchangeQuery,
  result: pageOf(ExchangeSummary),
});

export const followRequests = route({
  method: "GET",
  path: "/api/tunnels/:id/requests/live",
  summary:
    "A WebSocket whose messages are arrays of new and changed exchanges; reconnect when it closes",
  access: "history",
  status: 101,
  result: z.array(ExchangeSummary),
});

export const getRequest = route({
  method: "GET",
  path: "/api/tunnels/:id/requests/:requestId",
  summary: "One exchange, with its headers and the start of its bodies",
  access: "history",
  result: Exchange,
});

export const getBody = route({
  method: "GET",
  path: "/api/tunnels/:id/requests/:requestId/body",
  summary: "All that was kept of a body, byte for byte",
  access: "history",
  query: z.object({ side: z.enum(["request", "response"]).default("request") }),
  mediaType: "application/octet-stream",
  result: z.string(),
});

export const clearRequests = route({
  method: "DELETE",
  path: "/api/tunnels/:id/requests",
  summary: "Erase a tunnel's history, but for what waits in its inbox",
  access: "history",
  action: "history.clear",
  result: Done,
});

const Token = z
  .string()
  .max(200)
  .regex(/^[\w!#$%&'*+.^`|~-]+$/, "must be one word");
const ONE_LINE = /^(\t|[^\p{Cs}\p{Cc}])*$/u;
const FieldValue = z
  .string()
  .max(MAX_HEAD_BYTES / 2)
  .regex(ONE_LINE, "must be one line")
  // An MCP tool publishes this schema.
  .meta({ pattern: portablePattern(ONE_LINE.source) });
const Base64 = z.base64().max(Math.ceil(MAX_EDITED_BODY_BYTES / 3) * 4);

export const ReplayRequest = z.strictObject({
  method: Token.toUpperCase().optional(),
  path: z
    .string()
    .max(16 * KiB)
    .regex(/^\/[!-~]*$/, "must start with /, and be percent-encoded")
    .optional(),
  /** The headers to set. Null removes a header. */
  headers: z.record(Token, FieldValue.nullable()).optional(),
  /** In base64. */
  body: Base64.optional(),
  resign: z.boolean().default(true),
  /** The caller sends the request to the app itself, and reports the response. */
  direct: z.boolean().default(false),
});
export type ReplayRequest = z.infer<typeof ReplayRequest>;

/** The requests in a tunnel's inbox. Those that are set aside stay until they are retried or dropped. */
export const Backlog = z.object({ waiting: z.int(), setAside: z.int() });
export type Backlog = z.infer<typeof Backlog>;

/** Returns the headers to set, and with null those to remove. */
export const headerEdits = ({ headers = {} }: ReplayRequest): [string, string | null][] =>
  Object.entries(headers).map(([name, value]) => [name.toLowerCase(), value]);

export function hasEdits({ method, path, headers = {}, body }: ReplayRequest): boolean {
  return [method, path, body].some((edit) => edit !== undefined) || Object.keys(headers).length > 0;
}

export const replayRequest = route({
  method: "POST",
  path: "/api/tunnels/:id/replay/:requestId",
  summary:
    "Send a request again, signed afresh if it was verified; an edited one needs the scope `sign` to be signed or to name a visitor",
  access: "history",
  action: "request.replay",
  maxBodyBytes: 2 * MiB,
  body: ReplayRequest,
  result: Exchange.extend({
    resigned: z.boolean(),
    warnings: z.array(z.string()),
    /** With `direct`: the request to send. */
    head: RequestHead.extend({ headers: z.array(Header) }).optional(),
  }),
});

export const DirectOutcome = z.strictObject({
  status: z.int().min(100).max(999),
  statusText: z.string().max(200).default(""),
  headers: z.array(Header).max(500).default([]),
  body: Base64.default(""),
  truncated: z.boolean().default(false),
  durationMs: z.int().nonnegative().default(0),
  error: z.enum(["app_unreachable", "app_timeout", "bad_response"]).optional(),
});
export type DirectOutcome = z.infer<typeof DirectOutcome>;

export const reportReplay = route({
  method: "PUT",
  path: "/api/tunnels/:id/requests/:requestId/response",
  summary: "Record the app's answer to a direct replay",
  access: "history",
  action: "request.report",
  maxBodyBytes: 2 * MiB,
  body: DirectOutcome,
  result: Exchange,
});

export const listInbox = route({
  method: "GET",
  path: "/api/tunnels/:id/inbox",
  summary: "The requests that wait for delivery or were set aside, oldest first",
  access: "history",
  query: LogQuery,
  result: pageOf(ExchangeSummary),
});

const Choice = z.union(
  [
    z.strictObject({ ids: z.array(z.int().positive()).min(1).max(1000) }),
    z.strictObject({ all: z.literal(true) }),
  ],
  {
    error: "must have ids, or all: true",
  },
);
export type InboxChoice = z.infer<typeof Choice>;
const Counted = z.object({ count: z.int() });

export const retryInbox = route({
  method: "POST",
  path: "/api/tunnels/:id/inbox/retry",
  summary: "Queue requests again, with their attempts restored",
  access: "history",
  action: "inbox.retry",
  body: Choice,
  result: Counted,
});

export const dropInbox = route({
  method: "POST",
  path: "/api/tunnels/:id/inbox/drop",
  summary: "Give up on delivering requests; they stay in the history",
  access: "history",
  action: "inbox.drop",
  body: Choice,
  result: Counted,
});
