import zlib from "node:zlib";
import type { Traffic } from "../../../protocol/api/activity.ts";
import { Compression } from "../../../protocol/compression.ts";
import type { LinkFrame } from "../../../protocol/frames.ts";
import { CLOSE, type Dismissal } from "../../../protocol/handshake.ts";
import type { Notice, RulesNotice } from "../../../protocol/notices.ts";
import { lifetimeLeftMs } from "./agent-access.ts";
import type { AgentAttachment, Saved, SharedState } from "./attachments.ts";
import type { AttachCall } from "./calls.ts";
import { SocketSession } from "./socket-session.ts";

/** With this many requests in flight, more are likely to come at the same moment. */
const BUSY_REQUESTS = 8;

export interface SessionHost {
  state: DurableObjectState;
  meter: Traffic;
  /** The agent is stopping, and takes no new requests. */
  onDrain: () => void;
  /** An app that a delivery could not reach is back. */
  onReachable: () => void;
  /** The session has lost its socket, or has ended. `reason` is for the connection log. */
  onLeave: (agent: AgentSession, reason: string) => void;
}

/** Runs one agent's session, and knows who the agent is and whether it still takes requests. */
export class AgentSession extends SocketSession {
  readonly call: AttachCall;
  readonly hello: AttachCall["hello"];
  readonly connectedAt: number;
  /** When the lifetime that the agent brought is over. */
  readonly endsAt: number;
  #isDraining: boolean;
  /** The rules that the agent was last told, as JSON. */
  #toldRules: string | undefined;
  /** HTTP requests in flight, as their exchanges count them. */
  requests = 0;

  constructor(host: SessionHost, call: AttachCall, saved?: Saved<AgentAttachment>) {
    const onDrain = (): void => {
      this.#isDraining = true;
      host.onDrain();
    };
    const onLeave = (reason: string): void => host.onLeave(this, reason);
    const lastOpened = saved && saved.shared.nextStreamId - 1;
    const { state, meter, onReachable } = host;
    super({ state, meter, lastOpened, onDrain, onReachable, onLeave }, saved);
    this.call = call;
    this.hello = call.hello;
    const compresses = saved ? saved.compresses : call.hello.brotli;
    if (compresses) this.session.compression = new Compression(zlib);
    this.connectedAt = saved?.connectedAt ?? Date.now();
    this.endsAt = this.connectedAt + lifetimeLeftMs(call);
    this.#isDraining = saved?.isDraining ?? false;
  }

  protected override get isBusy(): boolean {
    return this.requests >= BUSY_REQUESTS;
  }

  get isDraining(): boolean {
    return this.#isDraining;
  }

  /** Moves the session to a new socket. The rules go with `ready`, so the agent's banner has them. */
  greet(socket: WebSocket, offset: number, rules: RulesNotice): void {
    this.#toldRules = JSON.stringify(rules.sources);
    this.connect(socket, offset, this.hello.notices ? [noticeFrame({ rules })] : []);
  }

  tellRules(rules: RulesNotice): void {
    const json = JSON.stringify(rules.sources);
    if (json !== this.#toldRules) this.notify({ rules });
    this.#toldRules = json;
  }

  /** A notice needs no acknowledgement, so it keeps nothing awake. */
  notify(notice: Notice): void {
    if (this.hello.notices) this.session.link.signal(noticeFrame(notice));
  }

  dismiss(reason: Dismissal): void {
    this.end({ code: CLOSE.dismissed, reason });
  }

  /** Also ends a draining session once its last request is done. */
  override review(now: number): void {
    super.review(now);
    if (this.#isDraining && this.requests === 0) this.end({ code: CLOSE.done, reason: "" });
  }

  saveWith(shared: SharedState): void {
    const { call, connectedAt, isDraining } = this;
    const compresses = this.session.compression !== undefined;
    this.save((link) => ({
      role: "agent",
      ...link,
      call,
      connectedAt,
      isDraining,
      compresses,
      shared,
    }));
  }
}

const noticeFrame = (notice: Notice): LinkFrame => ({
  type: "notice",
  json: JSON.stringify(notice),
});
