import type { ResetReason } from "../../../protocol/errors.ts";
import {
  contentLength,
  parseLength,
  type RequestHead,
  type ResponseHead,
} from "../../../protocol/heads.ts";
import { hideValues } from "../../../protocol/hidden-headers.ts";
import { REQUEST_STALL_MS } from "../../../protocol/limits.ts";
import type { Stream, StreamListener } from "../../../protocol/stream.ts";
import type { Admission } from "../../access/cookie-signer.ts";
import type { Refusal } from "../../http/error-response.ts";
import type { BodySource } from "../../http/request-body.ts";
import { soon } from "../../runtime/soon.ts";
import type { Capture } from "../capture/capture.ts";
import { Download } from "./download.ts";
import { visitorHeaders } from "./response-headers.ts";
import { Upload } from "./upload.ts";

/** The agent enforces the app's timeout. If it does not, the edge does so this much later. */
const AGENT_TIMEOUT_MARGIN_MS = 45_000;
/** How long a finished response waits for the next piece of a request that the app accepted. */
const UPLOAD_LINGER_MS = 2000;
const BODYLESS_STATUSES = new Set([204, 205, 304]);

/** Gets the outcome of a request. It gets `refuse`, or `fail`, or `respond` and then `finish`. */
export interface Responder {
  respond(response: Response): void;
  /** The response's body is over, whole or not. */
  finish(): void;
  /** No agent got the request. */
  refuse(refusal: Refusal): unknown;
  /** An agent got the request, and no response came. */
  fail(reason: ResetReason): void;
}

/** A request on its way to the app. It comes from a visitor, the inbox or a replay. */
export interface QueuedRequest {
  /** Its number in the history. */
  number: number;
  head: RequestHead;
  body: BodySource | undefined;
  capture: Capture | undefined;
  maxBodyBytes: number;
  /** These two limits are for a visitor's request, so that they cannot fail a stored webhook. */
  maxResponseBytes?: number;
  maxConnections?: number;
  /** Only a visitor's request has one. */
  admission?: Admission;
  responder: Responder;
  /** The agents that have had this request. Another is preferred, and is added. */
  triedAgents?: Set<string>;
  /** Whether nobody waits for the response any more, or the visitor's access has ended. */
  isAbandoned: () => boolean;
  /** If the rules changed while it waited, has its access checked again and returns true. */
  rerouteIfStale?: () => boolean;
}

export interface ExchangeOptions {
  stream: Stream;
  timeoutMs: number;
  uploadReadLimit: () => number;
  /** Takes the stream over as a WebSocket. Returns the visitor's end, or nothing if there is no room. */
  upgrade: () => WebSocket | undefined;
  /** Called once, when the exchange holds nothing more. */
  onOver: () => void;
}

/** Carries one request and the app's response over one stream. */
export class Exchange implements StreamListener {
  readonly #request: QueuedRequest;
  readonly #options: ExchangeOptions;
  readonly #upload: Upload | undefined;
  readonly #download: Download;
  #phase: "asking" | "answered" | "responding" | "finished" = "asking";
  #answer: (ResponseInit & { status: number; headers: Headers }) | undefined;
  #length: number | undefined;
  #responseBytes = 0;
  #isBodyless = false;
  #hasAppEnded = false;
  /** The response is complete, and held open so that the request body can finish. */
  #isLingering = false;
  #progressAt = Date.now();

  constructor(request: QueuedRequest, options: ExchangeOptions) {
    const [{ head, body }, { stream }] = [request, options];
    this.#request = request;
    const onProgress = (): void => void (this.#progressAt = Date.now());
    this.#options = options;
    this.#download = new Download(stream, {
      onProgress,
      onDone: () => this.#finish(),
      onFailure: () => this.fail("cancelled"),
    });
    stream.listener = this;

    if (head.hasBody && body) {
      this.#upload = new Upload(body, stream, {
        length: contentLength(head.headers),
        maxBytes: request.maxBodyBytes,
        readLimit: options.uploadReadLimit,
        onProgress,
        onDone: () => this.#endLinger(),
        onFailure: (reason) => this.fail(reason),
      });
    } else if (head.kind === "http") {
      stream.end();
    }
  }

  head(answer: ResponseHead): void {
    const { status, statusText, headers, secrets } = answer;
    if (this.#request.capture) {
      const kept = secrets ? hideValues(headers, secrets) : headers;
      this.#request.capture.answer = { status, statusText, headers: kept };
    }
    try {
      this.#answer = { status, statusText, headers: visitorHeaders(headers, this.#request.head) };
    } catch {
      return this.fail("bad_response");
    }
    if (status === 101 && this.#request.head.kind === "websocket") return this.#upgrade();
    if (status < 200 || status > 599) return this.fail("bad_response");

    this.#phase = "answered";
    this.#progressAt = Date.now();
    this.#length = parseLength(this.#answer.headers.get("content-length"));
    if (this.#length !== undefined) this.#options.stream.expectBytes(this.#length);
    this.#isBodyless = BODYLESS_STATUSES.has(status) || this.#request.head.method === "HEAD";
    if (this.#isBodyless) return;
    if (this.#isOverLimit(this.#length ?? 0)) return this.fail("response_too_large");
    // The rest of this message may hold the whole body, which then needs no stream.
    soon(() => this.#respond());
  }

  data(bytes: Uint8Array): void {
    this.#request.capture?.response.add(bytes);
    if (this.#isBodyless) this.#options.stream.consume(bytes.length);
    else if (this.#isOverLimit((this.#responseBytes += bytes.length)))
      this.fail("response_too_large");
    else this.#download.push(bytes);
  }

  end(): void {
    this.#request.capture?.response.end();
    this.#hasAppEnded = true;
    // An app may answer 2xx before it reads the body, and the body is lost once the response ends.
    const isAccepted = (this.#answer?.status ?? 0) < 300;
    this.#isLingering = isAccepted && this.#upload?.isOver === false;
    if (!this.#isLingering) this.#complete();
  }

  reset(reason: ResetReason): void {
    if (this.#isLingering) this.#endLinger();
    else if (!this.#hasAppEnded) this.fail(reason);
  }

  drain(): void {
    this.#upload?.drained();
  }

  /** Ends the exchange if its visitor has left, or if it has waited too long. */
  sweep(now: number): void {
    const idleMs = now - this.#progressAt;
    // This is polled, because a listener on each request's signal lowers the request rate by a tenth.
    if (this.#request.isAbandoned()) {
      this.fail("cancelled");
    } else if (this.#phase === "asking") {
      if (idleMs > this.#options.timeoutMs + AGENT_TIMEOUT_MARGIN_MS) this.fail("app_timeout");
    } else if (this.#isLingering) {
      if (idleMs > UPLOAD_LINGER_MS) this.#endLinger();
    } else if (idleMs > REQUEST_STALL_MS) {
      this.fail("cancelled");
    }
  }

  fail(reason: ResetReason): void {
    if (this.#phase === "finished") return;
    const { capture } = this.#request;
    this.#options.stream.reset(reason);
    if (this.#phase !== "responding") return this.#finish(reason);
    if (capture) capture.error = reason;
    this.#download.abort();
    this.#finish();
  }

  #isOverLimit(responseBytes: number): boolean {
    const limit = this.#request.maxResponseBytes;
    return limit !== undefined && responseBytes > limit;
  }

  #endLinger(): void {
    if (!this.#isLingering) return;
    this.#isLingering = false;
    this.#complete();
  }

  #complete(): void {
    // The inbox and a replay hold their bodies in memory, and have no connection to lose.
    const isVisitorSending = this.#request.admission && this.#upload?.isOver === false;
    if (isVisitorSending) void this.#upload.discardRest().then(() => this.#endResponse());
    else this.#endResponse();
  }

  #endResponse(): void {
    if (this.#phase === "finished") return;
    this.#download.end();
    if (this.#isBodyless) this.#respond();
  }

  #respond(): void {
    if (this.#phase !== "answered") return;
    const whole = this.#download.whole();
    const body = this.#isBodyless ? null : (whole ?? this.#download.open(this.#length));
    if (body === whole && whole.length !== (this.#length ?? whole.length)) {
      return this.fail("bad_response");
    }
    try {
      // The body is as the app encoded it. Without this, the runtime would compress it again.
      this.#request.responder.respond(
        new Response(body, { ...this.#answer, encodeBody: "manual" }),
      );
    } catch {
      return this.fail("bad_response");
    }
    this.#phase = "responding";
    if (whole) this.#finish();
  }

  #upgrade(): void {
    if (this.#request.isAbandoned()) return this.fail("cancelled");
    const webSocket = this.#options.upgrade();
    if (!webSocket) return this.fail("overloaded");
    this.#phase = "finished";
    const headers = this.#answer?.headers;
    this.#request.responder.respond(new Response(null, { status: 101, headers, webSocket }));
    this.#request.capture?.response.end();
    this.#request.responder.finish();
    this.#options.onOver();
  }

  /** `failure` is for an exchange that ends before its response has started. */
  #finish(failure?: ResetReason): void {
    if (this.#phase === "finished") return;
    this.#phase = "finished";
    // Sends nothing if both directions have ended.
    this.#options.stream.reset("cancelled");
    this.#upload?.stop();
    if (failure) this.#request.responder.fail(failure);
    else this.#request.responder.finish();
    this.#options.onOver();
  }
}
