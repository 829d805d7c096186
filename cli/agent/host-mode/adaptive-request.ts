import { isReading } from "../../../protocol/exchange-kinds.ts";
import { contentLength, type RequestHead } from "../../../protocol/heads.ts";
import type { Abort, AppListener, AppResponse } from "../app/app.ts";
import type { RequestBody } from "../request-body.ts";
import { type Answer, callApp, readAhead, type SendAs } from "./app-call.ts";
import { markOf } from "./app-marks.ts";
import type { Mode } from "./evidence.ts";
import { isPage, linksInRedirect, mayHaveLinks } from "./links.ts";
import type { DeferredTrial, ModeFinder } from "./mode-finder.ts";
import { mayBeRefusal } from "./refusals.ts";
import { Trials } from "./trials.ts";

/** How long a response waits for the rest of its body, so that a better one can still replace it. */
const HOLD_MS = { mayBeStream: 50, other: 1000 };
/** A read that the agent adds is given up after this long. */
const TRIAL_MS = 15_000;

export interface AdaptiveRequestOptions {
  finder: ModeFinder;
  head: RequestHead;
  body: RequestBody | undefined;
  sendAs: SendAs;
  /** Waits for an app that is restarting. */
  whenListening: () => Promise<void>;
  listener: AppListener;
}

/** A request to the app that may still be open. */
interface Call {
  abort: Abort;
  response?: AppResponse;
}

/**
 * Sends one request in the mode that its app needs. An answer that may show the mode to be wrong is
 * held for a moment, so that the answer in a better mode can take its place.
 */
export class AdaptiveRequest {
  readonly #options: AdaptiveRequestOptions;
  readonly #calls: Call[] = [];
  #passedOn: AppResponse | undefined;
  #isAborted = false;

  constructor(options: AdaptiveRequestOptions) {
    this.#options = options;
  }

  start(): Abort {
    const { finder, head, body, whenListening, listener } = this.#options;
    body?.keepCopy(contentLength(head.headers));
    const ready = finder.learned.ready(whenListening);
    if (ready) ready.then(() => this.#send()).catch((error: Error) => listener.failure(error));
    else this.#send();
    return () => {
      this.#isAborted = true;
      for (const { abort } of this.#calls) abort();
    };
  }

  get #isAwaited(): boolean {
    return !this.#passedOn && !this.#isAborted;
  }

  #send(): void {
    if (this.#isAborted) return;
    const { finder, head, body, sendAs, listener } = this.#options;
    const deferred = head.kind === "http" ? finder.takeDeferred(head) : undefined;
    const mode = deferred?.modes[0] ?? finder.modeFor(head);
    const onResponse = (response: AppResponse): void => {
      if (response.status < 400 && !deferred) finder.noteSuccess(head);
      if (deferred || this.#isWorthExamining(response))
        return void this.#examine(call, response, mode, deferred);
      if (finder.learned.isLearned) finder.learned.noteAnswer(markOf(head, response, ""));
      this.#passOn(response, mode);
    };
    const call: Call = {
      abort: sendAs(
        mode,
        { head, body },
        {
          response: onResponse,
          upgrade: (response, socket) => listener.upgrade(response, socket),
          failure(error) {
            finder.learned.noteFailure();
            listener.failure(error);
          },
        },
      ),
    };
    this.#calls.push(call);
  }

  #isWorthExamining(response: AppResponse): boolean {
    const { finder, head } = this.#options;
    if (head.kind !== "http") return false;
    if (mayBeRefusal(head, response)) return true;
    if (mayHaveLinks(head, response)) return finder.learned.isInDoubt || !finder.isClean(head);
    const isRedirect = response.status >= 300 && response.status < 400;
    return isRedirect && (finder.learned.isLearned || linksInRedirect(response).length > 0);
  }

  async #examine(
    call: Call,
    original: AppResponse,
    mode: Mode,
    deferred: DeferredTrial | undefined,
  ): Promise<void> {
    const { finder, head, body, listener } = this.#options;
    const { response, text } = readAhead(head, original);
    call.response = response;
    // A stream is not held back. It is still judged, for the sake of the next request.
    const mayBeStream = response.status === 200 && contentLength(response.headers) === undefined;
    const isInTime = await settlesWithin(mayBeStream ? HOLD_MS.mayBeStream : HOLD_MS.other, text);
    if (!isInTime) this.#passOn(response, mode);

    const trials = new Trials({
      finder,
      call: (...request) => this.#call(...request),
      isAwaited: () => this.#isAwaited,
    });
    try {
      const requestBody = body ? await body.copy(mayBeRefusal(head, response)) : Buffer.alloc(0);
      const first = { head, requestBody, mode, response, text: await text };
      const best = await (deferred ? trials.judge(deferred, first) : trials.improve(first));
      this.#passOn(best.response, best.mode);
    } catch (error) {
      if (this.#isAwaited)
        listener.failure(error instanceof Error ? error : new Error(String(error)));
    }
    for (const each of this.#calls) if (each.response !== this.#passedOn) each.abort();
  }

  async #call(head: RequestHead, mode: Mode, requestBody: Buffer): Promise<Answer | undefined> {
    if (this.#isAborted) return undefined;
    const { answer, abort } = callApp(this.#options.sendAs, { head, mode, requestBody });
    const call: Call = { abort };
    this.#calls.push(call);
    // A write may be taking effect, so it gets as long as any request, and its failure is reported.
    const timer = isReading(head.method) ? setTimeout(abort, TRIAL_MS) : undefined;
    const answered = await (timer ? answer.catch(() => undefined) : answer);
    clearTimeout(timer);
    call.response = answered?.response;
    return answered;
  }

  #passOn(response: AppResponse, mode: Mode): void {
    if (!this.#isAwaited) return;
    const { head, listener } = this.#options;
    this.#passedOn = response;
    // An app that takes its address from `Host` may not know the scheme, and browsers block http://
    // files in an https:// page.
    if (mode === "preserve" && head.origin.startsWith("https:") && isPage(response))
      response.headers.push(["content-security-policy", "upgrade-insecure-requests"]);
    listener.response(response);
  }
}

function settlesWithin(ms: number, work: Promise<unknown>): Promise<boolean> {
  return new Promise((resolve) => {
    // On a busy machine the bytes may have arrived already, so they are read before the time is up.
    const timer = setTimeout(() => setImmediate(resolve, false), ms);
    void work.then(() => {
      clearTimeout(timer);
      resolve(true);
    });
  });
}
