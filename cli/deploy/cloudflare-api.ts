import http, { type IncomingMessage } from "node:http";
import https from "node:https";
import * as z from "zod";
import { MiB } from "../../protocol/limits.ts";
import { readBody } from "../api/edge-errors.ts";
import { requestOptions } from "../api/edge.ts";
import { Failure, messageOf } from "../base/failure.ts";
import type { Wrangler } from "./wrangler.ts";

const TIMEOUT_MS = 30_000;
const MAX_RESPONSE_BYTES = 16 * MiB;
const PAGE_SIZE = 1000;
const MAX_PAGES = 50;
const AUTHENTICATION_ERROR = 10_000;
const LOGIN_ADVICE =
  "Check CLOUDFLARE_API_TOKEN and CLOUDFLARE_ACCOUNT_ID, if you set them. The login must be able to edit this account's Workers and D1.";

const Credentials = z.union([
  z.object({ type: z.literal("api_key"), key: z.string(), email: z.string() }),
  z.object({ type: z.enum(["api_token", "oauth"]), token: z.string() }),
]);
type Credentials = z.infer<typeof Credentials>;

const Envelope = z.object({
  success: z.boolean(),
  errors: z.array(z.object({ code: z.number().optional(), message: z.string() })).nullish(),
  result: z.unknown().optional(),
  result_info: z.object({ total_pages: z.number().optional() }).nullish(),
});
type Envelope = z.infer<typeof Envelope>;

interface Call {
  method: "GET" | "POST" | "PUT" | "DELETE";
  path: string;
  body?: unknown;
}

/** Reports that Cloudflare's API answered with an error. */
export class CloudflareRefusal extends Failure {
  override name = "CloudflareRefusal";
  readonly apiCode: number | undefined;
  readonly isForbidden: boolean;
  /** Cloudflare's own words. */
  readonly reason: string;

  constructor({ method, path }: Call, status: number, { errors }: Envelope) {
    const reason = errors?.[0]?.message ?? `status ${status}`;
    const apiCode = errors?.[0]?.code;
    const isForbidden = status === 401 || status === 403 || apiCode === AUTHENTICATION_ERROR;
    const advice = isForbidden ? LOGIN_ADVICE : undefined;
    super("wrangler_failed", `Cloudflare refused ${method} ${path}: ${reason}`, advice);
    this.reason = reason;
    this.apiCode = apiCode;
    this.isForbidden = isForbidden;
  }
}

export function hasApiCode(error: unknown, ...codes: number[]): boolean {
  return error instanceof CloudflareRefusal && codes.some((code) => code === error.apiCode);
}

/** Gives undefined if the login lacks the permission. */
export async function ifPermitted<Result>(reading: Promise<Result>): Promise<Result | undefined> {
  try {
    return await reading;
  } catch (error) {
    if (error instanceof CloudflareRefusal && error.isForbidden) return undefined;
    throw error;
  }
}

/** Calls Cloudflare's API with Wrangler's login, for the things that Wrangler has no command for. */
export class CloudflareApi {
  readonly accountId: string;
  readonly #wrangler: Wrangler;
  #credentials: Credentials | undefined;

  constructor(wrangler: Wrangler, accountId: string) {
    this.#wrangler = wrangler;
    this.accountId = accountId;
  }

  /** The start of the paths for the account's Workers. */
  get workersPath(): string {
    return `/accounts/${this.accountId}/workers`;
  }

  async get<Result>(path: string, result: z.ZodType<Result>): Promise<Result> {
    const envelope = await this.#call({ method: "GET", path });
    return parsed(path, result, envelope.result);
  }

  /** Reads every page of a list. */
  async list<Item>(path: string, item: z.ZodType<Item>): Promise<Item[]> {
    const items: Item[] = [];
    for (let page = 1; page <= MAX_PAGES; page++) {
      const query = `?page=${page}&per_page=${PAGE_SIZE}`;
      const { result, result_info: info } = await this.#call({ method: "GET", path: path + query });
      items.push(...parsed(path, z.array(item), result));
      if (page >= (info?.total_pages ?? 1)) return items;
    }
    throw new Failure("wrangler_failed", `Cloudflare's list at ${path} is too long to read.`);
  }

  async change(
    method: Exclude<Call["method"], "GET">,
    path: string,
    body?: unknown,
  ): Promise<void> {
    await this.#call({ method, path, body });
  }

  async #call(call: Call): Promise<Envelope> {
    const credentials = (this.#credentials ??= await this.#readCredentials());
    try {
      return await send(call, credentials);
    } catch (error) {
      // A browser login's token lasts an hour, and Wrangler renews it only once it has expired.
      const mayHaveExpired = error instanceof CloudflareRefusal && error.isForbidden;
      if (!mayHaveExpired || credentials.type !== "oauth") throw error;
      this.#credentials = await this.#readCredentials();
      return send(call, this.#credentials);
    }
  }

  async #readCredentials(): Promise<Credentials> {
    // Starting Wrangler takes seconds. It would give this token, unless there is a global key too.
    const { CLOUDFLARE_API_TOKEN: token, CLOUDFLARE_API_KEY, CF_API_KEY } = process.env;
    if (token && !CLOUDFLARE_API_KEY && !CF_API_KEY) return { type: "api_token", token };
    return this.#wrangler.query(["auth", "token", "--json"], Credentials);
  }
}

function parsed<Result>(path: string, schema: z.ZodType<Result>, value: unknown): Result {
  const { success, data } = schema.safeParse(value);
  if (success) return data;
  throw new Failure("wrangler_failed", `Cloudflare's answer for ${path} has an unexpected shape.`);
}

/** Follows the variables that Wrangler follows, so that both talk to the same API. */
function baseUrl(): string {
  const { CLOUDFLARE_API_BASE_URL, CF_API_BASE_URL, CLOUDFLARE_COMPLIANCE_REGION } = process.env;
  const host = CLOUDFLARE_COMPLIANCE_REGION?.startsWith("fedramp") ? "api.fed" : "api";
  return CLOUDFLARE_API_BASE_URL ?? CF_API_BASE_URL ?? `https://${host}.cloudflare.com/client/v4`;
}

function loginHeaders(credentials: Credentials): Record<string, string> {
  return credentials.type === "api_key"
    ? { "x-auth-key": credentials.key, "x-auth-email": credentials.email }
    : { authorization: `Bearer ${credentials.token}` };
}

async function send(call: Call, credentials: Credentials): Promise<Envelope> {
  const url = new URL(baseUrl() + call.path);
  const { agent } = await requestOptions({ server: url, token: "" });
  const signal = AbortSignal.timeout(TIMEOUT_MS);
  const headers = { ...loginHeaders(credentials), "content-type": "application/json" };
  const client = url.protocol === "https:" ? https : http;
  try {
    const response = await new Promise<IncomingMessage>((resolve, reject) => {
      // A request that waits for its proxy emits no error when it is aborted.
      signal.addEventListener("abort", () => reject(new Error("no answer in time")));
      const request = client.request(url, { method: call.method, headers, agent, signal }, resolve);
      request.on("error", reject).end(JSON.stringify(call.body));
    });
    const status = response.statusCode ?? 0;
    const envelope = envelopeIn(await readBody(response, MAX_RESPONSE_BYTES));
    if (!envelope.success) throw new CloudflareRefusal(call, status, envelope);
    return envelope;
  } catch (error) {
    if (error instanceof Failure) throw error;
    const message = `Cannot reach Cloudflare's API at ${url.host}: ${messageOf(error)}`;
    throw new Failure("wrangler_failed", message, "Run tunnel deploy again.");
  }
}

/** An outage may be answered with a page of HTML. */
function envelopeIn(body: Buffer): Envelope {
  try {
    return Envelope.parse(JSON.parse(body.toString()));
  } catch {
    return { success: false };
  }
}
