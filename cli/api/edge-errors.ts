import type { ClientRequest, IncomingMessage } from "node:http";
import type { Readable } from "node:stream";
import { TLSSocket } from "node:tls";
import { ApiErrorBody } from "../../protocol/api/errors.ts";
import { flagOf } from "../../protocol/options/option.ts";
import { RULES } from "../../protocol/options/options.ts";
import {
  describeSpentQuota,
  isWorkerLimitPage,
  type Quota,
  QUOTA_HEADER,
  quotaNamed,
} from "../../protocol/quotas.ts";
import { Failure, messageOf } from "../base/failure.ts";
import { adviceForQuota } from "./spent-quota.ts";

/** An error response from the edge itself, as opposed to a proxy or the network. */
export class EdgeRefusal extends Failure {
  override name = "EdgeRefusal";
  readonly status: number;
  readonly suggestions: string[];
  readonly reason: string | undefined;

  constructor(status: number, { code, message, suggestions = [], reason }: ApiErrorBody["error"]) {
    // The API calls a tunnel's further hostnames aliases, and no option has that name.
    super(code, message.replace(/^aliases: "/, 'The hostname "'), ADVICE[code]);
    this.status = status;
    this.suggestions = suggestions;
    this.reason = reason;
  }

  /** Whether asking again would get the same answer. */
  get isFinal(): boolean {
    return this.status < 500;
  }
}

/** One of Cloudflare's quotas is used up, so it is no use to ask again soon. */
export class SpentQuota extends EdgeRefusal {
  override name = "SpentQuota";
  override readonly advice: string;
  readonly quota: Quota;

  constructor(quota: Quota, error = { code: "unavailable", message: describeSpentQuota(quota) }) {
    super(503, error);
    this.advice = adviceForQuota(quota);
    this.quota = quota;
  }
}

const ADVICE: Record<string, string> = {
  unauthorized: "Sign in with tunnel login, or check --token and TUNNEL_TOKEN.",
  expired: "Sign in again with tunnel login.",
  unsupported_protocol: "Use the same version of Tunnel as the edge.",
  unknown_provider: "Update the edge with: tunnel deploy",
  unsupported_by_edge: "Update the edge with: tunnel deploy",
};

export async function readBody(stream: Readable, maxBytes: number): Promise<Buffer> {
  const chunks: Buffer[] = [];
  let size = 0;
  for await (const chunk of stream as AsyncIterable<Buffer>) {
    size += chunk.length;
    if (size > maxBytes) throw new Error(`it is over ${maxBytes} bytes`);
    chunks.push(chunk);
  }
  return Buffer.concat(chunks);
}

/** This CLI sends only the providers and rules that it knows, so an edge that refuses one is older. */
function withOlderEdgeExplained(error: ApiErrorBody["error"]): ApiErrorBody["error"] {
  if (error.code !== "invalid_request") return error;
  if (/\bverify\.\d+\.provider: /.test(error.message)) {
    const message = "This edge is too old to verify that provider's webhooks.";
    return { code: "unknown_provider", message };
  }
  if (error.message.startsWith("tunnel-context: workers belong to teams")) {
    const message =
      "This edge needs the worker's team. Give its subdomain, or add --context team:<slug>.";
    return { code: error.code, message };
  }
  const rule = RULES.find(({ key }) =>
    error.message.includes(`rules.${key}: is not a known field`),
  );
  if (!rule) return error;
  const message = `This edge is too old for --${flagOf(rule.name)}.`;
  return { code: "unsupported_by_edge", message };
}

/** Whether the edge is too old to have the route that was called. */
export const isUnknownRoute = (error: unknown): boolean =>
  error instanceof EdgeRefusal && error.message === "There is no such route.";

/** Turns an error response into a `Failure`. It may come from a proxy instead of the edge. */
export async function failureOfResponse(server: URL, response: IncomingMessage): Promise<Failure> {
  const status = response.statusCode ?? 0;
  const text = await readBody(response, 64 * 1024).then(String, () => "");
  const quota = response.headers[QUOTA_HEADER];
  try {
    const body = ApiErrorBody.parse(JSON.parse(text));
    if (typeof quota === "string") return new SpentQuota(quotaNamed(quota), body.error);
    return new EdgeRefusal(status, withOlderEdgeExplained(body.error));
  } catch {
    if (isWorkerLimitPage(status, text)) return new SpentQuota("workerRequests");
    return status === 407 ? proxyRefused() : notAnEdge(server, `status ${status}`);
  }
}

export const proxyRefused = (): Failure =>
  new Failure(
    "proxy_refused",
    "The proxy asked for credentials (407).",
    "Put the user name and password in HTTPS_PROXY.",
  );

export function notAnEdge(server: URL, answer: string): Failure {
  return new Failure(
    "unexpected_answer",
    `${server.host} answered with ${answer}, and not as a Tunnel edge.`,
    "Check the server address, and any proxy or bot protection in front of it. tunnel doctor looks further.",
  );
}

/**
 * Returns a function that explains the request's network error. For an untrusted certificate, it
 * names the issuer.
 */
export function networkErrorExplainer(
  server: URL,
  request: ClientRequest,
): (error: unknown) => Failure {
  let issuer: string | undefined;
  let tlsSocket: TLSSocket | undefined;
  request.once("socket", (socket) => {
    if (!(socket instanceof TLSSocket)) return;
    tlsSocket = socket;
    // This must run before Node's own listener, which destroys the socket and its certificate.
    socket.prependOnceListener("secure", () => {
      // `getPeerX509Certificate` would take the certificate away from Node's own check.
      const fields = Object.entries(socket.getPeerCertificate().issuer ?? {});
      issuer = fields.map((field) => field.join("=")).join(", ");
    });
  });

  return (cause) => {
    if (tlsSocket?.authorizationError) {
      return new Failure(
        "untrusted_certificate",
        `The certificate of ${server.host}, issued by "${issuer}", is not trusted: ${messageOf(cause)}.`,
        "If that issuer is your network's own, set NODE_EXTRA_CA_CERTS to its CA file.",
        { cause },
      );
    }
    return new Failure(
      "edge_unreachable",
      `Cannot reach ${server.host}: ${messageOf(cause)}.`,
      undefined,
      {
        cause,
      },
    );
  };
}

/** Adds a command's own advice to a refusal, because the edge cannot know which options help. */
export function withAdvice(
  error: unknown,
  advise: (refusal: EdgeRefusal) => Record<string, string>,
): unknown {
  if (!(error instanceof EdgeRefusal)) return error;
  const advice = advise(error)[error.code];
  return advice ? new Failure(error.code, error.message, advice, { cause: error }) : error;
}
