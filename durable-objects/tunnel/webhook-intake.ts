import { NO_BYTES } from "../../protocol/bytes.ts";
import type { ResetReason } from "../../protocol/errors.ts";
import { isReading } from "../../protocol/exchange-kinds.ts";
import type { RequestHead } from "../../protocol/heads.ts";
import { MAX_HEAD_BYTES, MAX_HELD_BODY_BYTES } from "../../protocol/limits.ts";
import { isUnder } from "../../protocol/paths.ts";
import type { VerifyRule } from "../../protocol/webhooks/verify-rule.ts";
import type { EffectiveRules } from "../access/effective-rules.ts";
import { BodyMemory } from "../http/body-memory.ts";
import type { Refusal } from "../http/error-response.ts";
import { sizeOfHead } from "../http/request-head.ts";
import {
  findHandshake,
  findUnsignedHandshake,
  type Handshake,
  isNamedPath,
  mayBeUnsignedHandshake,
  replyTo,
  withPlainHeaders,
} from "../webhooks/handshakes.ts";
import { type Delivery, recognise } from "../webhooks/providers.ts";
import { defaultWaitMs, needsAppsAnswer, queuedReply, responseOf } from "../webhooks/replies.ts";
import { RequestFields } from "../webhooks/request-fields.ts";
import {
  checkSignatures,
  findMissingSignature,
  type SignatureResult,
} from "../webhooks/verification.ts";
import type { Responder } from "./proxy/exchange.ts";
import type { InboxDelivery } from "./resend/inbox-delivery.ts";
import { limitResponse } from "./resend/limit-response.ts";
import type { ResendParts } from "./resend/resend.ts";
import type { VisitorRequest } from "./visitor-request.ts";

export interface WebhookIntakeParts extends ResendParts {
  inbox: InboxDelivery;
  onStored: () => void;
}

/** A request that has passed the access check, to a path under --verify or --inbox. */
interface Arrival {
  visitor: VisitorRequest;
  rules: EffectiveRules;
  /** The rules that cover its path. */
  verifyRules: VerifyRule[][];
  /** Sends it to an agent, as any other request is sent. */
  forward: (responder: Responder) => void;
}

/** The reasons for which the edge answers a handshake, as the agent's log gives them. */
const NO_AGENT = "no agent is connected";
const WHY_NO_APP: Partial<Record<ResetReason, string>> = {
  offline: NO_AGENT,
  app_unreachable: "the app is not running",
};

export const isUnderInbox = ({ path }: RequestHead, { inbox }: EffectiveRules): boolean =>
  inbox.some((prefix) => isUnder(prefix, path));

/** Verifies a webhook, and then stores it, forwards it, or answers it if it is a handshake. */
export class WebhookIntake {
  readonly #parts: WebhookIntakeParts;
  readonly #memory: BodyMemory;

  constructor(parts: WebhookIntakeParts) {
    this.#parts = parts;
    this.#memory = new BodyMemory(parts.memory);
  }

  get heldBytes(): number {
    return this.#memory.used;
  }

  async receive(arrival: Arrival): Promise<void> {
    const { visitor, rules, verifyRules, forward } = arrival;
    const head = visitor.receivedHead;
    const isForInbox = !isReading(head.method) && isUnderInbox(head, rules);
    // A read is never stored, and one with a body is no handshake.
    if (head.hasBody && verifyRules.length === 0 && !isForInbox) return forward(visitor);

    const missing = findMissingSignature(verifyRules, head.headers);
    if (missing && !mayBeUnsignedHandshake(verifyRules, head)) {
      visitor.capture?.keepOnlyStart();
      return refuseForgery(visitor, missing);
    }

    const body = await this.#readBody(arrival);
    if ("code" in body) return visitor.refuse(body);
    const delivery = { head, body };
    const signature = await checkSignatures(verifyRules, delivery, visitor.arrivedAt);
    if (signature?.problem) return this.#receiveUnverified(arrival, delivery, signature);
    if (visitor.capture) visitor.capture.verdict = signature;

    const handshake = findHandshake(delivery, signature?.provider);
    if (handshake) return this.#passHandshake(arrival, handshake, delivery);
    return isForInbox ? this.#store(arrival, delivery, signature) : forward(visitor);
  }

  async #readBody({ visitor, rules }: Arrival): Promise<Uint8Array | Refusal> {
    if (!visitor.body) return NO_BYTES;
    const maxBytes = Math.min(MAX_HELD_BODY_BYTES, rules.maxBodyBytes ?? Infinity);
    const held = await visitor.body.hold(this.#memory, maxBytes, sizeOfHead(visitor.receivedHead));
    return typeof held === "string" ? { code: held } : held;
  }

  /** Refuses the request, unless it is a handshake that its provider never signs. */
  async #receiveUnverified(
    arrival: Arrival,
    delivery: Delivery,
    signature: SignatureResult,
  ): Promise<void> {
    const { visitor, verifyRules } = arrival;
    const handshake =
      signature.problem === "missing" ? findUnsignedHandshake(verifyRules, delivery) : undefined;
    if (!handshake) return refuseForgery(visitor, signature);

    visitor.head = withPlainHeaders(visitor.head);
    if (isNamedPath(verifyRules, handshake.provider, delivery.head.path))
      return this.#passHandshake(arrival, handshake, delivery);
    const reply = await replyTo(handshake, delivery, []);
    if (!reply) return refuseForgery(visitor, signature);
    const reason = "it has no signature, and --verify does not name this exact path";
    return visitor.answerHandshake(handshake, reply, reason);
  }

  /**
   * The app answers a handshake if it is there, and otherwise the edge does, if it can. A handshake
   * is never stored, because a late answer is of no use to anyone.
   */
  async #passHandshake(
    { visitor, verifyRules, forward }: Arrival,
    handshake: Handshake,
    delivery: Delivery,
  ): Promise<void> {
    const reply = await replyTo(handshake, delivery, verifyRules.flat());
    if (!reply) return forward(visitor);
    const answer = (reason: string): Promise<void> =>
      visitor.answerHandshake(handshake, reply, reason);
    // The provider would give up before an agent that has lost its connection came back.
    if (!this.#parts.agents.canDeliver) return answer(NO_AGENT);
    visitor.head = { ...visitor.head, failsFast: true };
    forward({
      respond: (response) => visitor.respond(response),
      finish: () => visitor.finish(),
      refuse: (refusal) =>
        refusal.code === "offline" ? answer(NO_AGENT) : visitor.refuse(refusal),
      fail: (failure) => {
        const reason = WHY_NO_APP[failure];
        if (reason) void answer(reason);
        else visitor.fail(failure);
      },
    });
  }

  /** Answers with the app's own response if that comes in time, and otherwise as the sender needs. */
  async #store(
    { visitor, rules }: Arrival,
    delivery: Delivery,
    signature: SignatureResult | undefined,
  ): Promise<void> {
    const { policy, recorder, inbox, streamIds, agents } = this.#parts;
    if (sizeOfHead(visitor.head) > MAX_HEAD_BYTES / 2)
      return visitor.refuse({ code: "head_too_large" });
    const number = (visitor.number ||= streamIds.take(agents.areExpected));
    const capture = recorder.begin(number, visitor.head, policy.storage);
    capture.verdict = signature;

    const provider = signature?.provider ?? recognise(delivery);
    const isUrgent = needsAppsAnswer(provider, new RequestFields(delivery));
    const reply = queuedReply(number, provider, rules.inboxReply);
    const deadline = visitor.arrivedAt + (rules.inboxWaitMs ?? defaultWaitMs(provider, isUrgent));
    const outcome = await inbox.store(visitor.tunnelId, capture.entry(delivery.body), deadline, {
      isUrgent,
      replyStatus: reply.status,
      signal: visitor.request.signal,
      onBodyUnneeded: () => visitor.body?.free(),
    });
    if (outcome === "full") return visitor.refuse({ code: "inbox_full" });

    this.#parts.onStored();
    visitor.discardCapture();
    const answer =
      outcome === "queued" ? undefined : limitResponse(outcome, rules.maxResponseBytes);
    // The inbox does not keep a request that the app refused, so its sender must not get a 2xx.
    const isRefused = outcome !== "queued" && !outcome.ok;
    if (!answer && isRefused) return visitor.fail("response_too_large");
    visitor.respond(answer ?? responseOf(reply));
    visitor.finish();
  }
}

function refuseForgery(visitor: VisitorRequest, signature: SignatureResult): Promise<void> {
  const { provider, problem } = signature;
  if (visitor.capture) visitor.capture.verdict = signature;
  return visitor.refuse({
    code: "bad_signature",
    cause: `The ${provider} signature is ${problem}.`,
  });
}
