import type { Traffic } from "../../protocol/api/activity.ts";
import { isAppProbe } from "../../protocol/app-probe.ts";
import type { ResetReason } from "../../protocol/errors.ts";
import { contentLength, type RequestHead } from "../../protocol/heads.ts";
import { errorResponse, type Refusal, refusalResponse } from "../http/error-response.ts";
import { RequestBody } from "../http/request-body.ts";
import type { Handshake } from "../webhooks/handshakes.ts";
import { type Reply, responseOf } from "../webhooks/replies.ts";
import type { Capture } from "./capture/capture.ts";
import type { Recorder } from "./capture/recorder.ts";
import type { Responder } from "./proxy/exchange.ts";
import type { RefusalNotifier } from "./refusal-notifier.ts";

/** How long a refusal waits for the rest of the body, which cannot be read after the response. */
const DRAIN_MS = { worthReplaying: 1000, other: 50 };

export interface VisitorRequestOptions {
  request: Request;
  head: RequestHead;
  tunnelId: string;
  number: number;
  capture: Capture | undefined;
  recorder: Recorder;
  refusals: RefusalNotifier;
  /** The counters to add this request to, if any. */
  traffic: Traffic | undefined;
}

/** Follows one visitor's request from its arrival, and answers, counts and records it. */
export class VisitorRequest implements Responder {
  readonly request: Request;
  readonly tunnelId: string;
  /** The head as it arrived, with the visitor's credentials. */
  readonly receivedHead: RequestHead;
  readonly body: RequestBody | undefined;
  readonly arrivedAt = Date.now();
  /** Resolves when `respond` or `refuse` is called. */
  readonly response: Promise<Response>;
  /** Its number in the history, or 0 while nothing needs one. */
  number: number;
  capture: Capture | undefined;
  readonly #options: VisitorRequestOptions;
  readonly #resolve: (response: Response) => void;
  #head: RequestHead;

  constructor(options: VisitorRequestOptions) {
    const { request, head, capture } = options;
    const { promise, resolve } = Promise.withResolvers<Response>();
    this.#options = options;
    this.#resolve = resolve;
    this.response = promise;
    this.request = request;
    this.tunnelId = options.tunnelId;
    this.receivedHead = this.#head = head;
    this.number = options.number;
    this.capture = capture;
    if (!head.hasBody || !request.body) return;
    this.body = new RequestBody(request.body, contentLength(head.headers));
    this.body.tap = capture?.request;
  }

  /** The head that the app and the history get. The access check sets it. */
  get head(): RequestHead {
    return this.#head;
  }

  set head(head: RequestHead) {
    this.#head = head;
    if (this.capture) this.capture.head = head;
  }

  /** Whether the visitor has left, or the rest of the body is gone. */
  get isAbandoned(): boolean {
    return this.request.signal.aborted || this.body?.hasGivenWay === true;
  }

  respond(response: Response): void {
    const { traffic } = this.#options;
    if (traffic) {
      traffic.requests++;
      traffic.waitMs += Date.now() - this.arrivedAt;
      if (response.status >= 500) traffic.errors++;
    }
    this.#resolve(response);
  }

  /** Answers with one of the edge's own refusals, and finishes. */
  async refuse(refusal: Refusal): Promise<void> {
    const response = await refusalResponse(this.request, refusal);
    this.#options.refusals.note(this.#head, refusal, response.status, this.number);
    this.#answerForApp(refusal.code, response);
  }

  /** Answers a request that got no response from its agent, and finishes. */
  fail(failure: ResetReason): void {
    const reason = this.body?.hasGivenWay ? "overloaded" : failure;
    const code = reason === "cancelled" ? "bad_response" : reason;
    const response = errorResponse(this.request, code);
    // The agent may have sent the whole response, and logged the app's own status.
    if (code === "response_too_large")
      this.#options.refusals.note(this.#head, { code }, response.status, this.number);
    this.#answerForApp(reason, response);
  }

  /** Answers a provider's handshake in the app's place, and finishes. */
  async answerHandshake(
    { provider, name }: Handshake,
    reply: Reply,
    reason: string,
  ): Promise<void> {
    const cause = `The edge answered ${name}, because ${reason}.`;
    this.#options.refusals.noteHandshake(this.#head, cause, reply.status, this.number);
    this.capture?.answerHandshake(provider, reply);
    await this.body?.drain(DRAIN_MS.other);
    this.respond(responseOf(reply));
    this.finish();
  }

  /** Drops the capture, as when the inbox has stored the request and so keeps its record. */
  discardCapture(): void {
    if (this.capture) this.#options.recorder.release(this.capture);
    this.capture = undefined;
  }

  finish(): void {
    this.body?.close();
    if (this.capture) this.#options.recorder.record(this.capture);
    this.capture = undefined;
  }

  #answerForApp(reason: ResetReason, response: Response): void {
    const answer = (): void => {
      this.respond(response);
      this.finish();
    };
    // An error page that waits for the app would fill the history with its probes.
    if ((reason === "app_unreachable" || reason === "offline") && isAppProbe(this.#head))
      this.discardCapture();
    this.capture?.refuse(reason);
    if (!this.capture || !this.body || reason === "cancelled") return answer();
    // The history needs the whole body to replay the request later.
    const isWorthReplaying = response.status >= 500 && reason !== "overloaded";
    void this.body.drain(isWorthReplaying ? DRAIN_MS.worthReplaying : DRAIN_MS.other).then(answer);
  }
}
