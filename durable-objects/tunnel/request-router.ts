import type { Traffic } from "../../protocol/api/activity.ts";
import type { RequestHead } from "../../protocol/heads.ts";
import { MAX_HEAD_BYTES } from "../../protocol/limits.ts";
import type { Admission } from "../access/cookie-signer.ts";
import type { EffectiveRules } from "../access/effective-rules.ts";
import type { VisitorAccess } from "../access/visitor-access.ts";
import {
  errorResponse,
  quotaRefusal,
  type Refusal,
  refusalResponse,
} from "../http/error-response.ts";
import { sizeOfHead, withVia } from "../http/request-head.ts";
import { soon } from "../runtime/soon.ts";
import { verifyRulesFor } from "../webhooks/verification.ts";
import type { Responder } from "./proxy/exchange.ts";
import type { RefusalNotifier } from "./refusal-notifier.ts";
import { VisitorRequest } from "./visitor-request.ts";
import { isUnderInbox, WebhookIntake, type WebhookIntakeParts } from "./webhook-intake.ts";

export interface RequestRouterParts extends WebhookIntakeParts {
  access: VisitorAccess;
  refusals: RefusalNotifier;
  traffic: Traffic;
}

/** Takes each visitor's request through its steps: identify, check access, verify, store or forward. */
export class RequestRouter {
  readonly #parts: RequestRouterParts;
  readonly #webhooks: WebhookIntake;

  constructor(parts: RequestRouterParts) {
    this.#parts = parts;
    this.#webhooks = new WebhookIntake(parts);
  }

  get heldBytes(): number {
    return this.#webhooks.heldBytes;
  }

  receive(request: Request): Response | Promise<Response> {
    const { access, advance } = this.#parts;

    // 1. Identify the tunnel. The edge serves the pages under /.tunnel/ itself.
    const identified = access.identify(request);
    if (identified instanceof Response) return identified;
    const { head, tunnel } = identified;
    if (tunnel.protocol !== "http") return errorResponse(request, "not_http");
    const ownPage = access.endpoints.serve(request, head, tunnel.id);
    if (ownPage) return this.#answerOwnPage(request, head, ownPage).finally(advance);

    const visitor = this.#begin(request, head, tunnel.id);
    void this.#route(visitor);
    return visitor.response;
  }

  /**
   * The order matters: no body is read or stored for a visitor who is refused. An ordinary request
   * awaits nothing here, so it is on its way to the agent when this function first returns.
   */
  async #route(visitor: VisitorRequest): Promise<void> {
    const { access, policy, advance } = this.#parts;
    const { request, receivedHead, tunnelId } = visitor;
    const { rules } = policy;
    try {
      // 2. Check access and limits.
      const checking = access.check(request, receivedHead, tunnelId);
      const checked = checking instanceof Promise ? await checking : checking;
      visitor.head = checked.head;
      if ("refusal" in checked) return await visitor.refuse(checked.refusal);

      // 3. Verify a webhook and store it in the inbox, or forward the request to an agent.
      const forward = (responder: Responder): void =>
        this.#forward(visitor, rules, checked.admission, responder);
      const verifyRules = verifyRulesFor(rules.verify, receivedHead.path);
      if (verifyRules.length > 0 || isUnderInbox(receivedHead, rules))
        await this.#webhooks.receive({ visitor, rules, verifyRules, forward });
      else forward(visitor);
    } catch (error) {
      const spent = quotaRefusal(error);
      if (spent) return await visitor.refuse(spent);
      console.error(error);
      visitor.fail("edge_unavailable");
    } finally {
      advance();
    }
  }

  async #answerOwnPage(
    request: Request,
    head: RequestHead,
    pending: Response | Refusal | Promise<Response | Refusal>,
  ): Promise<Response> {
    const page = await pending;
    if (page instanceof Response) return page;
    const response = await refusalResponse(request, page);
    this.#parts.refusals.note(head, page, response.status);
    return response;
  }

  /** Numbers the request, and starts to capture it for the history. */
  #begin(request: Request, head: RequestHead, tunnelId: string): VisitorRequest {
    const { policy, agents, recorder, refusals, streamIds } = this.#parts;
    // Counters and the next number are kept in an agent's socket attachment, so they need an agent.
    const hasAgent = agents.areExpected;
    const isCaptured =
      policy.rules.history && recorder.wants(head) && sizeOfHead(head) <= 2 * MAX_HEAD_BYTES;
    // A flood takes numbers in blocks even without an agent. A gap is better than a write for each.
    const number = hasAgent || isCaptured ? streamIds.take(hasAgent || recorder.isShedding) : 0;
    const capture = isCaptured ? recorder.begin(number, head, policy.storage) : undefined;
    const traffic = hasAgent ? this.#parts.traffic : undefined;
    return new VisitorRequest({
      request,
      head,
      tunnelId,
      number,
      capture,
      recorder,
      refusals,
      traffic,
    });
  }

  #forward(
    visitor: VisitorRequest,
    rules: EffectiveRules,
    admission: Admission,
    responder: Responder,
  ): void {
    const { policy, queue } = this.#parts;
    queue.send({
      number: visitor.number,
      head: withVia(visitor.head, visitor.tunnelId),
      body: visitor.body,
      capture: visitor.capture,
      maxBodyBytes: rules.maxBodyBytes ?? Infinity,
      maxResponseBytes: rules.maxResponseBytes,
      maxConnections: rules.maxConnections,
      admission,
      responder,
      isAbandoned: () => visitor.isAbandoned || !policy.stillAdmits(admission),
      // While the request waits, an agent may arrive with a password that it was never asked for.
      rerouteIfStale: () => {
        const isStale = policy.rules !== rules || !policy.stillAdmits(admission);
        if (isStale) soon(() => void this.#route(visitor));
        return isStale;
      },
    });
  }
}
