import type { Tunnel } from "../../protocol/api/tunnels.ts";
import { INITIAL_CREDIT, TunnelCredit } from "../../protocol/credit.ts";
import { isDelivery } from "../../protocol/exchange-kinds.ts";
import { contentLength, type RequestHead } from "../../protocol/heads.ts";
import type { RuleSource } from "../../protocol/rule-sources.ts";
import type { Stream } from "../../protocol/stream.ts";
import type { Mount } from "./addresses/address-map.ts";
import { mountsOf } from "./addresses/mounts.ts";
import { AppClient } from "./app/app-client.ts";
import type { Emit, OnlineEvent } from "./events.ts";
import { toNodeHeader } from "./header-bytes.ts";
import type { ModeMemory } from "./host-mode/learned-mode.ts";
import { ModeFinders } from "./host-mode/mode-finders.ts";
import { HttpRelay } from "./http-relay.ts";
import { OwnResponder, type OwnResponse, textResponse } from "./own-response.ts";
import { type ReporterOptions, RequestReporter } from "./request-reporter.ts";
import { Router, type RouterOptions, type Routing } from "./router.ts";
import type { Route } from "./routes.ts";
import { isApp } from "./target.ts";
import { Translation, type TranslationOptions } from "./translation.ts";

export interface DispatcherOptions extends RouterOptions, TranslationOptions, ReporterOptions {
  /** A CA to trust for https targets, as PEM. It does not affect connections to the edge. */
  ca: string | undefined;
  timeoutMs: number;
  /** With this, the agent finds the mode of `hostHeader` that each app needs, and remembers it. */
  modeMemory?: ModeMemory;
  /** Answers from a shared folder. `received` is the request before its route stripped it. */
  serveFolder: (path: string, head: RequestHead, received: RequestHead) => Promise<OwnResponse>;
}

export interface DispatcherOwner {
  emit: Emit;
  /** Called when an app that a delivery from the inbox could not reach is back. */
  onAppBack: () => void;
  rulesInForce: () => RuleSource[];
}

interface Destination {
  app: AppClient;
  translation: Translation;
}

/** Sends each new HTTP stream to its app. A request can only choose among the configured routes. */
export class Dispatcher {
  readonly #options: DispatcherOptions;
  readonly #owner: DispatcherOwner;
  readonly #router: Router;
  /** A route to a folder has no entry. */
  readonly #destinations = new Map<Route, Destination>();
  readonly #finders: ModeFinders | undefined;
  readonly #credit = new TunnelCredit();
  #hostnames: Tunnel["hostnames"] = [];

  constructor(options: DispatcherOptions, owner: DispatcherOwner) {
    this.#options = options;
    this.#owner = owner;
    const { modeMemory: memory } = options;
    const say = (message: string): void => owner.emit({ event: "hint", message });
    this.#finders =
      memory && new ModeFinders({ memory, say, ignoresLinks: options.rewritesBodies });
    this.#router = new Router(options);
    for (const route of this.#router.routes) {
      if (!isApp(route.target)) continue;
      this.#destinations.set(route, {
        app: new AppClient(route.target, options.ca),
        translation: new Translation(route.target, options, (head) => this.#mounts(head)),
      });
    }
  }

  accept(
    stream: Stream,
    head: RequestHead,
    tunnel: Pick<Tunnel, "id" | "url"> & Partial<Tunnel>,
  ): void {
    if (head.kind !== "http" && head.kind !== "websocket") return stream.reset("app_unreachable");
    if (isLastHop(head)) {
      stream.respond({ status: head.method === "TRACE" ? 405 : 204, statusText: "", headers: [] });
      return stream.end();
    }
    if (head.hasBody && (contentLength(head.headers) ?? Infinity) > INITIAL_CREDIT.toAgent / 2) {
      stream.borrowCredit(this.#credit);
    }

    this.#hostnames = tunnel.hostnames ?? [];
    const { emit, onAppBack, rulesInForce } = this.#owner;
    const number = head.number ?? stream.id;
    if (head.warning) emit({ event: "hint", message: head.warning });
    const reporter = new RequestReporter(number, head, this.#options, emit);
    const routing = this.#router.route(head, rulesInForce);
    const destination = "route" in routing && this.#destinations.get(routing.route);
    if (!destination) return this.#answerWithoutApp(stream, head, routing, reporter);

    new HttpRelay({
      ...destination,
      stream,
      head: routing.head,
      requestId: `${tunnel.id}-${number}`,
      finder: this.#finders?.for(destination.app.target, routing.head, tunnel.url),
      timeoutMs: this.#options.timeoutMs,
      reporter,
      onAppBack,
    }).start();
  }

  describe(tunnel: Tunnel): OnlineEvent["routes"] {
    return this.#router.describe(tunnel);
  }

  async close(): Promise<void> {
    for (const { app } of this.#destinations.values()) app.close();
    await this.#finders?.saved();
  }

  #answerWithoutApp(
    stream: Stream,
    head: RequestHead,
    routing: Routing,
    reporter: RequestReporter,
  ): void {
    const { responseEdits } = this.#options;
    const responder = new OwnResponder({ stream, head, reporter, responseEdits });
    reporter.sent(head.headers.map(([name, value]) => [name, toNodeHeader(value)]));
    // An answer would count as the app's, and end the delivery. After a failure it stays in the inbox.
    if (isDelivery(head)) {
      const reason =
        "refusal" in routing ? routing.refusal.message : "Its route leads to a folder.";
      responder.fail("not_found", `It stays in the inbox. ${reason}`);
    } else if ("refusal" in routing) {
      responder.send(textResponse(routing.refusal.status, `${routing.refusal.message}\n`));
    } else if (routing.route.target.scheme === "file") {
      const { path } = routing.route.target;
      responder.send(this.#options.serveFolder(path, routing.head, head));
    }
  }

  #mounts(head: RequestHead): Mount[] {
    if (this.#options.routes.length === 0) return [];
    return mountsOf(this.#router.routes, head, this.#hostnames);
  }
}

/** Counts `Max-Forwards` down, and says when it has run out (RFC 9110, 7.6.2). */
function isLastHop({ method, headers }: RequestHead): boolean {
  if (method !== "OPTIONS" && method !== "TRACE") return false;
  const field = headers.find(([name, value]) => name === "max-forwards" && /^\d{1,9}$/.test(value));
  if (!field) return false;
  const hops = Number(field[1]);
  field[1] = String(hops - 1);
  return hops === 0;
}
