import { TunnelCredit } from "../../../protocol/credit.ts";
import type { VisitorErrorCode } from "../../../protocol/errors.ts";
import { headerValue } from "../../../protocol/heads.ts";
import {
  KiB,
  MAX_HEAD_BYTES,
  MAX_QUEUE_WAIT_MS,
  MAX_QUEUED_BYTES,
  MAX_QUEUED_REQUESTS,
  MAX_REQUESTS,
  MiB,
} from "../../../protocol/limits.ts";
import { WEBSOCKET_WINDOW_BYTES } from "../../../protocol/message-assembly.ts";
import type { Stream } from "../../../protocol/stream.ts";
import { sizeOfHead } from "../../http/request-head.ts";
import type { MemoryAccount } from "../../runtime/memory-account.ts";
import { acceptSocket } from "../../runtime/sockets.ts";
import type { AgentSession } from "../sessions/agent-session.ts";
import type { Agents } from "../sessions/agents.ts";
import type { StreamIds } from "../sessions/stream-ids.ts";
import { type QueuedRequest, Exchange } from "./exchange.ts";
import type { VisitorSockets } from "./visitor-sockets.ts";

/**
 * All of a tunnel's uploads share this read-ahead. The next two constants bound each upload's
 * share.
 */
const UPLOAD_BUFFER_BYTES = 4 * MiB;
const MIN_READ_BYTES = 16 * KiB;
const MAX_READ_BYTES = 256 * KiB;

export interface RequestQueueOptions {
  state: DurableObjectState;
  agents: Agents;
  sockets: VisitorSockets;
  streamIds: StreamIds;
  memory: MemoryAccount;
  /** An exchange has finished. The owner calls `dispatch` once the current work is done. */
  onFinish: () => void;
}

/** Sends requests to agents, and queues those that must wait for an agent or a free stream. */
export class RequestQueue {
  readonly #options: RequestQueueOptions;
  readonly #credit: TunnelCredit;
  readonly #exchanges = new Set<Exchange>();
  /** The waiting requests, in order of arrival. */
  readonly #queue = new Map<QueuedRequest, { arrivedAt: number; bytes: number }>();
  #queuedBytes = 0;

  constructor(options: RequestQueueOptions) {
    const { memory } = options;
    this.#options = options;
    this.#credit = new TunnelCredit({
      spare: () => memory.spareForStreams,
      onLent: (bytes) => memory.report("credit", bytes),
    });
  }

  get inFlight(): number {
    return this.#exchanges.size;
  }

  get queued(): number {
    return this.#queue.size;
  }

  /** The most that responses can have waiting in the object, beyond each stream's initial credit. */
  get creditLentBytes(): number {
    return this.#credit.lent;
  }

  /** Sends a request to an agent now, or queues it until an agent and a stream are free. */
  send(request: QueuedRequest): void {
    const isRefused = request.head.kind === "websocket" && this.#options.sockets.isFull;
    const bytes = sizeOfHead(request.head);
    if (bytes > MAX_HEAD_BYTES) return this.#refuse(request, "head_too_large");
    if (request.maxConnections !== undefined && this.#connections >= request.maxConnections)
      return this.#refuse(request, "too_many_connections");
    if (
      isRefused ||
      this.#queue.size >= MAX_QUEUED_REQUESTS ||
      this.#queuedBytes + bytes > MAX_QUEUED_BYTES
    ) {
      return this.#refuse(request, "overloaded");
    }
    const now = Date.now();
    this.#queue.set(request, { arrivedAt: now, bytes });
    this.#queuedBytes += bytes;
    // A request must not go to an agent that fell silent while the object was asleep.
    this.#options.agents.review(now);
    this.dispatch();
  }

  /** Starts as many waiting requests as there is room for. */
  dispatch(): void {
    const { agents } = this.#options;
    for (const request of this.#queue.keys()) {
      if (!agents.areExpected) {
        this.#refuse(request, "offline");
        continue;
      }
      if (this.#exchanges.size >= MAX_REQUESTS) return;
      const agent = agents.pick(request.triedAgents);
      if (!agent) return;
      this.#dequeue(request);
      if (!request.rerouteIfStale?.()) this.#start(request, agent);
    }
  }

  sweep(now: number): void {
    this.#options.memory.renew();
    for (const exchange of this.#exchanges) exchange.sweep(now);
    for (const [request, { arrivedAt }] of this.#queue) {
      if (request.isAbandoned() || now - arrivedAt > MAX_QUEUE_WAIT_MS) {
        this.#refuse(request, "overloaded");
      }
    }
  }

  get #connections(): number {
    return this.#exchanges.size + this.#queue.size + this.#options.sockets.size;
  }

  #dequeue(request: QueuedRequest): void {
    this.#queuedBytes -= this.#queue.get(request)?.bytes ?? 0;
    this.#queue.delete(request);
  }

  #refuse(request: QueuedRequest, code: VisitorErrorCode): void {
    this.#dequeue(request);
    request.responder.refuse({ code });
  }

  #start(request: QueuedRequest, agent: AgentSession): void {
    const { number, head } = request;
    request.triedAgents?.add(agent.hello.agent);
    // Stream ids must rise, so a request needs a new id if a later request was sent before it.
    const stream =
      number > agent.session.lastOpened
        ? agent.session.open(number, head)
        : agent.session.open(this.#options.streamIds.take(true), {
            ...head,
            number: number || undefined,
          });
    if (!stream) return this.#refuse(request, "head_too_large");
    // Credit cannot be taken back, and an event stream would hold it for hours.
    const isEventStream = headerValue(request.head.headers, "accept") === "text/event-stream";
    if (request.head.kind === "http") stream.borrowCredit(this.#credit, !isEventStream);

    const exchange = new Exchange(request, {
      stream,
      timeoutMs: agent.hello.timeoutMs,
      uploadReadLimit: this.#uploadReadLimit,
      upgrade: () => this.#upgrade(stream, agent, request),
      onOver: () => {
        this.#exchanges.delete(exchange);
        agent.requests--;
        this.#options.onFinish();
      },
    });
    this.#exchanges.add(exchange);
    agent.requests++;
  }

  #upgrade(
    stream: Stream,
    agent: AgentSession,
    { admission }: QueuedRequest,
  ): WebSocket | undefined {
    const { sockets, state } = this.#options;
    if (sockets.isFull) return undefined;
    const { socket, client } = acceptSocket(state);
    stream.widenWindow(WEBSOCKET_WINDOW_BYTES);
    sockets.add(socket, stream, { session: agent.hello.session, admission });
    return client;
  }

  readonly #uploadReadLimit = (): number => {
    const share = Math.floor(UPLOAD_BUFFER_BYTES / Math.max(1, this.#exchanges.size));
    return Math.max(MIN_READ_BYTES, Math.min(MAX_READ_BYTES, share));
  };
}
