import { setTimeout as sleep } from "node:timers/promises";
import type * as z from "zod";
import { getWebhookCopy, listWebhooks, type WebhookQuery } from "../../../protocol/api/webhooks.ts";
import { delayAfter } from "../../agent/backoff.ts";
import type { Api } from "../../api/api.ts";
import { EdgeRefusal, isUnknownRoute, SpentQuota } from "../../api/edge-errors.ts";
import { Failure } from "../../base/failure.ts";
import { History } from "../history.ts";
import type { ListenEvent } from "./events.ts";

export type Page = z.infer<typeof listWebhooks.result>;
export type Copy = z.infer<typeof getWebhookCopy.result> & { body: Buffer };

/** A shorter outage, such as a reset of one object, is not worth a message. */
const QUIET_MS = 1000;

const isPassing = (error: unknown): error is Failure =>
  error instanceof EdgeRefusal
    ? !error.isFinal || error.code === "rate_limited"
    : error instanceof Failure;

/** Finds a tunnel with the scope `history` alone, and checks that the edge can list its webhooks. */
export async function openForListening(api: Api, name: string): Promise<History> {
  try {
    const { tunnel } = await api.call(listWebhooks, { params: { id: name } });
    return new History(api, tunnel);
  } catch (cause) {
    if (!isUnknownRoute(cause)) throw cause;
    const message = `${api.edge.server.host} runs an older version, which cannot serve tunnel listen.`;
    const advice = "Its admin can update it with: tunnel deploy";
    throw new Failure("unsupported_by_edge", message, advice, { cause });
  }
}

/** Reads a tunnel's webhooks from the edge. It waits while the edge is away, and throws a refusal. */
export class WebhookSource {
  readonly #history: History;
  readonly #report: (event: ListenEvent) => void;
  readonly #signal: AbortSignal;

  constructor(history: History, report: (event: ListenEvent) => void, signal: AbortSignal) {
    this.#history = history;
    this.#report = report;
    this.#signal = signal;
  }

  list(query: WebhookQuery): Promise<Page> {
    const { api, tunnel } = this.#history;
    const input = { params: { id: tunnel.id }, query, signal: this.#signal };
    return this.#retrying(() => api.call(listWebhooks, input));
  }

  /** Returns why there is no copy, if the history no longer has the whole request. */
  async copy(id: number): Promise<Copy | { problem: string }> {
    const [history, signal] = [this.#history, this.#signal];
    try {
      return await this.#retrying(async () => {
        const copy = await history.api.call(getWebhookCopy, { params: history.params(id), signal });
        if (copy.renewedBody) return { ...copy, body: Buffer.from(copy.renewedBody, "base64") };
        return { ...copy, body: await history.body(copy, "request", signal) };
      });
    } catch (error) {
      if (!(error instanceof EdgeRefusal && ["not_found", "conflict"].includes(error.code)))
        throw error;
      // The answer is the same if it is the tunnel that is gone. The list throws in that case.
      if (error.code === "not_found") await this.list({});
      return { problem: error.message };
    }
  }

  async #retrying<Result>(call: () => Promise<Result>): Promise<Result> {
    const startedAt = Date.now();
    let reported: string | undefined;
    for (let failures = 0; ; failures++) {
      try {
        const result = await call();
        if (reported) this.#report({ event: "reconnected" });
        return result;
      } catch (error) {
        this.#signal.throwIfAborted();
        if (!isPassing(error)) throw error;
        const outageMs = Date.now() - startedAt;
        const isNews =
          error instanceof SpentQuota
            ? error.message !== reported
            : !reported && outageMs >= QUIET_MS;
        if (isNews) {
          reported = error.message;
          this.#report({ event: "waiting", for: "edge", message: error.message });
        }
        await sleep(delayAfter(error, failures, outageMs), null, { signal: this.#signal });
      }
    }
  }
}
