import { isReading } from "../../../protocol/exchange-kinds.ts";
import { headerValue, type RequestHead } from "../../../protocol/heads.ts";
import { sha256 } from "../../base/digest.ts";
import type { Answer } from "./app-call.ts";
import { markOf } from "./app-marks.ts";
import type { Evidence, Mode } from "./evidence.ts";
import { adviceOnFixedAddress, adviceOnScheme, examine, isCured } from "./examine.ts";
import { mayHaveLinks } from "./links.ts";
import type { DeferredTrial, ModeFinder } from "./mode-finder.ts";
import { isSameOriginWrite, urlSignatureOf } from "./refusals.ts";

/** A link that confirms or signs in may work only once, although it is a GET. */
const SINGLE_USE =
  /[?&][\w.-]*(token|code|key|sig|signature|ticket|nonce|otp|secret)=|\/(confirm|verify|activate|unsubscribe|callback|logout|signout)\b|(?=[\w-]*\d)[\w-]{32,}/i;
const MAX_CHECKED_PATH = 2000;
/** These may differ when a browser sends a form again. */
const VARYING_HEADERS =
  /^(cache-control|pragma|priority|traceparent|sentry-trace|baggage|(cf|sec)-.*)$/;

/** A webhook's sender may never try again, so the owner may have to act. */
const SIGNATURE_ADVICE = {
  withoutTrial:
    "The app refused a request with Twilio's signature, which covers the public URL. If that request was genuine, use --host-header preserve, and have the app trust X-Forwarded-Proto.",
  afterTrial:
    'The app refused a request with Twilio\'s signature, even with the public host. If that request was genuine, check the auth token, and have the app trust X-Forwarded-Proto ("trust proxy" in Express).',
};

export interface TrialOptions {
  finder: ModeFinder;
  /** Rejects if the app fails a write. A read that fails gives nothing. */
  call: (head: RequestHead, mode: Mode, body: Buffer) => Promise<Answer | undefined>;
  /** Whether the visitor still waits for an answer. */
  isAwaited: () => boolean;
}

/**
 * Judges the answers to one request, and tries other modes if there is evidence. The mode changes
 * only when another one has worked where the current one failed. Each method returns the answer that
 * the visitor should get.
 */
export class Trials {
  readonly #finder: ModeFinder;
  readonly #options: TrialOptions;

  constructor(options: TrialOptions) {
    this.#finder = options.finder;
    this.#options = options;
  }

  async improve(first: Answer): Promise<Answer> {
    const finder = this.#finder;
    const { head, response, text } = first;
    const evidence = await examine(first, finder.address);
    if (!evidence || evidence.kind === "address")
      finder.learned.noteAnswer(markOf(head, response, text));
    if (!evidence || (evidence.kind === "address" && finder.ignoresLinks)) {
      if (mayHaveLinks(head, response)) finder.noteClean(head);
      return first;
    }

    const modes = finder.curesFor(evidence, head, first.mode);
    if (modes.length === 0) return this.#giveUp(first, evidence);
    if (evidence.kind !== "host" && !this.#mayRepeat(first, evidence)) {
      finder.defer(head, { evidence, modes, status: response.status, requestHash: hashOf(first) });
      if (evidence.kind === "signature") finder.say(SIGNATURE_ADVICE.withoutTrial);
      return first;
    }
    return finder.inTurn(async () => {
      // An earlier request may have found the cure while this one waited.
      if (finder.modeFor(head) !== first.mode) return this.#sendAgain(first, evidence);
      if (!finder.mayTry()) return first;
      if (evidence.kind === "host") return this.#cureHost(first, evidence);
      const cured = await this.#tryCures(first, evidence);
      if (!cured && evidence.kind === "signature") finder.say(SIGNATURE_ADVICE.afterTrial);
      return cured ?? this.#giveUp(first, evidence);
    });
  }

  /** Judges the visitor's own repeat of a request, which was sent in another mode. */
  async judge(deferred: DeferredTrial, trial: Answer): Promise<Answer> {
    const finder = this.#finder;
    if (await isCured(deferred, trial, finder.address)) {
      const { evidence, requestHash } = deferred;
      if (!this.#isEasyToCause(evidence) || requestHash === hashOf(trial))
        return this.#adopt(trial, evidence);
      // Another request has worked, which proves nothing. So only this visitor keeps its mode.
      if (evidence.kind === "origin" && evidence.isVague && !finder.takesWrites)
        finder.defer(trial.head, deferred);
      return trial;
    }

    const [, ...modes] = deferred.modes;
    if (modes.length === 0) this.#giveUp(trial, deferred.evidence);
    else if (trial.response.status >= 400) finder.defer(trial.head, { ...deferred, modes });
    const evidence = await examine(trial, finder.address);
    return evidence?.kind === "host" ? this.#sendAgain(trial, evidence) : trial;
  }

  /** Returns nothing if no mode helped, and no trial had an effect. */
  async #tryCures(first: Answer, evidence: Evidence): Promise<Answer | undefined> {
    const { head, requestBody = Buffer.alloc(0), response } = first;
    const { address } = this.#finder;
    for (const mode of this.#finder.curesFor(evidence, head, first.mode)) {
      if (!isReading(head.method) && !this.#options.isAwaited()) break;
      const trial = await this.#options.call(head, mode, requestBody);
      if (!trial) break;
      if (await isCured({ evidence, status: response.status }, trial, address))
        return this.#adopt(trial, evidence);
      if (!isReading(head.method) && !hadNoEffect(await examine(trial, address))) return trial;
    }
    return undefined;
  }

  /**
   * A check of the host covers a whole app, so the cure is found on its root. If only this path is
   * refused, the app may be guarding it on purpose, and the agent must not find a way past that.
   */
  async #cureHost(first: Answer, evidence: Evidence): Promise<Answer> {
    const isRoot = first.head.method === "GET" && first.head.path === "/";
    const root = isRoot
      ? first
      : await this.#options.call(rootOf(first.head), first.mode, Buffer.alloc(0));
    const rootEvidence = root && (await examine(root, this.#finder.address));
    if (root && rootEvidence?.kind === "host") {
      const cured = await this.#tryCures(root, rootEvidence);
      if (isRoot) return cured ?? first;
    } else if (root && first.mode === "preserve") {
      this.#finder.noteLocalPath(first.head);
    }
    return this.#sendAgain(first, evidence);
  }

  /** Sends the request in the mode that it would get now, if that is another one and it is safe. */
  async #sendAgain(first: Answer, evidence: Evidence): Promise<Answer> {
    const { head, requestBody } = first;
    const mode = this.#finder.modeFor(head);
    const isUseful = mode !== first.mode && this.#options.isAwaited();
    if (!isUseful || !requestBody || !this.#mayRepeat(first, evidence)) return first;
    return (await this.#options.call(head, mode, requestBody)) ?? first;
  }

  #mayRepeat({ head, requestBody }: Answer, evidence: Evidence): boolean {
    if (!requestBody) return false;
    if (!isReading(head.method)) return hadNoEffect(evidence) && this.#options.isAwaited();
    return hadNoEffect(evidence) || !SINGLE_USE.test(head.path.slice(0, MAX_CHECKED_PATH));
  }

  /** A stranger could send a bad request to cause this, and then any request that the app accepts. */
  #isEasyToCause(evidence: Evidence): boolean {
    if (evidence.kind !== "origin") return evidence.kind === "signature";
    if (evidence.isUnexplained || evidence.isVague) return true;
    // An app that takes other writes may be quoting what a visitor has stored in it.
    return !evidence.hadNoEffect && this.#finder.takesWrites;
  }

  #adopt(trial: Answer, evidence: Evidence): Answer {
    const { head, response, text, mode } = trial;
    this.#finder.learned.switchTo(mode, evidence, markOf(head, response, text));
    const advice = adviceOnScheme(trial);
    if (advice) this.#finder.say(advice);
    return trial;
  }

  #giveUp(answer: Answer, evidence: Evidence): Answer {
    if (evidence.kind !== "address") return answer;
    this.#finder.noteFixedLinks(evidence.links);
    this.#finder.say(adviceOnFixedAddress(answer, this.#finder.address));
    return answer;
  }
}

const hadNoEffect = (evidence: Evidence | undefined): boolean =>
  evidence !== undefined && evidence.kind !== "address" && evidence.hadNoEffect;

function hashOf({ head, requestBody }: Answer): string {
  // The signature covers the rest of a webhook, whose sender changes some headers on each attempt.
  if (urlSignatureOf(head) && !isSameOriginWrite(head)) return sha256(requestBody ?? "");
  const headers = head.headers.filter(([name]) => !VARYING_HEADERS.test(name));
  const request = `${JSON.stringify([head.path, headers])}\n${requestBody?.toString("latin1") ?? ""}`;
  // A browser makes up a new boundary each time that it sends a multipart form.
  const type = headerValue(head.headers, "content-type") ?? "";
  const boundary = /^multipart\/form-data; boundary=([\w-]+)$/i.exec(type)?.[1];
  if (!boundary) return sha256(request);
  return sha256(request.replace(type, "multipart").replaceAll(`\n--${boundary}`, "\n--"));
}

function rootOf(head: RequestHead): RequestHead {
  const headers = head.headers.filter(([name]) => name === "user-agent" || name === "via");
  return { ...head, method: "GET", path: "/", headers, hasBody: false };
}
