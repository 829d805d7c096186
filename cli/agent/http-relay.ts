import type { Readable } from "node:stream";
import type { WebSocket } from "ws";
import { isAppProbe } from "../../protocol/app-probe.ts";
import { type ResetReason, VISITOR_ERRORS, type VisitorErrorCode } from "../../protocol/errors.ts";
import { isDelivery } from "../../protocol/exchange-kinds.ts";
import { headerValue, type RequestHead, type ResponseHead } from "../../protocol/heads.ts";
import { KiB } from "../../protocol/limits.ts";
import type { Stream, StreamListener } from "../../protocol/stream.ts";
import { codeOf, messageOf } from "../base/failure.ts";
import type { AppClient } from "./app/app-client.ts";
import type { Abort, AppListener, AppResponse } from "./app/app.ts";
import { isConnectError } from "./app/dial.ts";
import { BadHeadError } from "./app/head-repair.ts";
import type { Send } from "./body-rewrite/request-rewrite.ts";
import { AdaptiveRequest } from "./host-mode/adaptive-request.ts";
import type { Mode } from "./host-mode/evidence.ts";
import type { ModeFinder } from "./host-mode/mode-finder.ts";
import { RequestBody } from "./request-body.ts";
import type { RequestReporter } from "./request-reporter.ts";
import { formatTarget } from "./target.ts";
import type { Translation } from "./translation.ts";
import { WebSocketRelay } from "./websocket-relay.ts";

/** When more than this is waiting to be sent, the relay stops reading the app's response. */
const HIGH_WATER_BYTES = 256 * KiB;

export interface RelayOptions {
  stream: Stream;
  head: RequestHead;
  requestId: string;
  app: AppClient;
  translation: Translation;
  /** Finds the mode that the app needs, unless the user has chosen one. */
  finder: ModeFinder | undefined;
  timeoutMs: number;
  reporter: RequestReporter;
  onAppBack: () => void;
}

/** Sends one request to the app, and streams its response back to the edge. */
export class HttpRelay implements StreamListener, AppListener {
  readonly #options: RelayOptions;
  readonly #requestBody: RequestBody | undefined;
  readonly #headTimer: NodeJS.Timeout;
  #responseBody: Readable | undefined;
  #abort: Abort | undefined;

  constructor(options: RelayOptions) {
    const { stream, head, timeoutMs } = options;
    this.#options = options;
    this.#requestBody = head.hasBody ? new RequestBody(stream) : undefined;
    this.#headTimer = setTimeout(() => this.#timeOut(), timeoutMs);
  }

  start(): void {
    const { stream, head, app, finder } = this.#options;
    const [body, sendAs] = [this.#requestBody, this.#sendAs];
    const whenListening = (): Promise<void> => app.whenListening(this.#maxWaitMs);
    if (isAppProbe(head)) return void this.#answerProbe();
    stream.listener = this;
    try {
      this.#abort = finder
        ? new AdaptiveRequest({ finder, head, body, sendAs, whenListening, listener: this }).start()
        : sendAs(undefined, { head, body }, this);
    } catch (error) {
      const code = this.#isDelivery ? "bad_response" : "app_unreachable";
      this.#fail(code, `The request cannot be put to the app: ${messageOf(error)}`);
    }
  }

  data(bytes: Uint8Array): void {
    // The timeout for the response head starts again with each piece of the request body.
    if (!this.#responseBody) this.#headTimer.refresh();
    this.#options.reporter.requestData(bytes);
    this.#requestBody?.add(bytes);
  }

  end(): void {
    this.#requestBody?.finish();
  }

  reset(reason: ResetReason): void {
    this.#stop();
    const message = reason === "cancelled" ? "The visitor left." : VISITOR_ERRORS[reason].message;
    const status = reason === "cancelled" ? undefined : VISITOR_ERRORS[reason].status;
    this.#options.reporter.report({ code: reason, message }, status);
  }

  drain(): void {
    this.#responseBody?.resume();
  }

  response(original: AppResponse): void {
    const { stream, head, translation, reporter } = this.#options;
    const response = translation.withPublicBody(original, head);
    if (!this.#respond(response)) return;
    const { body } = response;
    this.#responseBody = body;
    // An event stream may run for hours, so it is reported when it begins.
    if (headerValue(response.headers, "content-type")?.startsWith("text/event-stream"))
      reporter.report();

    body.on("data", (chunk: Buffer) => {
      reporter.responseData(chunk);
      stream.write(chunk);
      if (stream.queuedBytes > HIGH_WATER_BYTES) body.pause();
    });
    const broke = (): void => this.#fail("bad_response", "The app's response broke off.");
    body.on("error", broke);
    body.on("close", () => body.readableEnded || broke());
    body.on("end", () => {
      if (!response.isComplete()) return broke();
      stream.end();
      reporter.report();
      // The session's tables hold a finished stream until the next full collection. Without this,
      // they would hold the whole request too.
      if (this.#requestBody?.readableEnded ?? true) stream.listener = undefined;
    });
  }

  upgrade(head: ResponseHead, socket: WebSocket): void {
    if (!this.#respond(head)) return;
    new WebSocketRelay(this.#options.stream, socket).start();
    this.#options.reporter.report();
  }

  failure(error: Error): void {
    const target = formatTarget(this.#options.app.target);
    if (error instanceof BadHeadError || codeOf(error)?.startsWith("HPE_")) {
      this.#fail("bad_response", `${target} did not answer in HTTP/1.1: ${messageOf(error)}`);
      return;
    }
    const message = `${target}: ${messageOf(error)}${adviceOn(error)}`;
    if (!this.#isDelivery) return this.#fail("app_unreachable", message);
    const wasReached = !isConnectError(error) && this.#options.app.watch.wasBehindPort();
    void this.#failDelivery(wasReached, "bad_response", message);
  }

  /** The app gets no request, and the log gets no line. */
  async #answerProbe(): Promise<void> {
    const { stream, app } = this.#options;
    clearTimeout(this.#headTimer);
    if (!(await app.watch.isUp())) return stream.reset("app_unreachable");
    stream.respond({ status: 204, statusText: "", headers: [] });
    stream.end();
  }

  #timeOut(): void {
    const { app, timeoutMs } = this.#options;
    const message = `No response within ${timeoutMs / 1000} s (--local-timeout).`;
    if (!this.#isDelivery) return this.#fail("app_timeout", message);
    void this.#failDelivery(app.watch.takesConnections(), "app_timeout", message);
  }

  readonly #sendAs = (
    mode: Mode | undefined,
    { head, body }: { head: RequestHead; body: Readable | undefined },
    listener: AppListener,
  ): Abort => {
    const { requestId, app, translation, finder, reporter } = this.#options;
    const headers = translation.requestHeaders(head, requestId, mode);
    if (head === this.#options.head) reporter.sent(headers);
    const request = {
      method: head.method,
      path: head.path,
      headers,
      body,
      maxWaitMs: this.#maxWaitMs,
      onWait: () => finder?.learned.noteFailure(),
    };
    const send: Send = (...call) =>
      head.kind === "websocket" ? app.openWebSocket(...call) : app.send(...call);
    return translation.sender(send, head, mode)(request, listener);
  };

  /** The inbox does its own waiting. A wait ends before the timeout, whose error would mislead. */
  get #maxWaitMs(): number {
    const { head, timeoutMs } = this.#options;
    return head.failsFast || this.#isDelivery ? 0 : 0.9 * timeoutMs;
  }

  get #isDelivery(): boolean {
    return isDelivery(this.#options.head);
  }

  /**
   * An app that cannot be reached uses none of a delivery's attempts. A request that breaks the app
   * must use them, or it would block the inbox forever.
   */
  async #failDelivery(
    wasReached: boolean | Promise<boolean>,
    code: VisitorErrorCode,
    message: string,
  ): Promise<void> {
    const { app, onAppBack } = this.#options;
    this.#stop();
    if (await wasReached) return this.#fail(code, message);
    app.watch.start(onAppBack);
    this.#fail("app_unreachable", `It waits in the inbox until the app is back. ${message}`);
  }

  #respond({ status, statusText, headers }: ResponseHead): boolean {
    const { stream, head, app, translation, reporter } = this.#options;
    clearTimeout(this.#headTimer);
    app.watch.noteAnswer();
    // The edge's runtime can send no other status.
    if ((status < 200 || status > 599) && !(status === 101 && head.kind === "websocket")) {
      this.#fail("bad_response", `The app answered with status ${status}. Only 200 to 599 pass.`);
      return false;
    }
    const translated = { status, statusText, headers: translation.responseHeaders(headers, head) };
    const isSent = stream.respond({ ...translated, secrets: translation.secrets });
    if (isSent) reporter.answered(translated);
    else this.#fail("bad_response", "The app's response headers are too large.");
    return isSent;
  }

  #fail(code: VisitorErrorCode, message: string): void {
    this.#options.stream.reset(code);
    this.#options.reporter.report({ code, message }, VISITOR_ERRORS[code].status);
    this.#stop();
  }

  #stop(): void {
    clearTimeout(this.#headTimer);
    this.#abort?.();
    this.#abort = undefined;
  }
}

function adviceOn(error: Error): string {
  const isCertificate = /CERT|SIGNATURE/.test(codeOf(error) ?? "");
  return isCertificate ? ". Trust its CA with --ca-file, or use https+insecure://." : "";
}
