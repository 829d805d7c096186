import { DEFAULT_IDENTITY_HEADER } from "../../../protocol/access-rules.ts";
import type { Traffic } from "../../../protocol/api/activity.ts";
import { ApiError } from "../../../protocol/api/errors.ts";
import type { Peer } from "../../../protocol/api/peers.ts";
import { ACCESS_ENDED, CONNECTION_LOST, SLOW_READER } from "../../../protocol/closing.ts";
import { VISITOR_ERRORS } from "../../../protocol/errors.ts";
import { CLOSE } from "../../../protocol/handshake.ts";
import type { HeaderList, RequestHead } from "../../../protocol/heads.ts";
import { MAX_PEERS, MiB } from "../../../protocol/limits.ts";
import type { PolicyStore } from "../../access/policy-store.ts";
import type { VisitorLimits } from "../../access/visitor-limits.ts";
import type { MemoryAccount } from "../../runtime/memory-account.ts";
import { acceptSocket, closeSocket } from "../../runtime/sockets.ts";
import type { Agents } from "../sessions/agents.ts";
import type { PeerAttachment, Saved } from "../sessions/attachments.ts";
import type { DialCall } from "../sessions/calls.ts";
import type { SocketSession } from "../sessions/socket-session.ts";
import type { StreamIds } from "../sessions/stream-ids.ts";
import { refusalOfPeer } from "./peer-access.ts";
import { PeerConnection, type PeerHost } from "./peer-connection.ts";

/** Credit cannot be taken back from an idle connection, so each gets at most a share of what is left. */
const WINDOW_POOL_BYTES = 32 * MiB;
const WINDOW_SHARE = 1 / 8;
/** Bytes are kept until they are acknowledged. Above this total, the peer with the most is closed. */
const MAX_UNACKNOWLEDGED_BYTES = 24 * MiB;

export interface PeersOptions {
  state: DurableObjectState;
  policy: PolicyStore;
  agents: Agents;
  limits: VisitorLimits;
  streamIds: StreamIds;
  traffic: Traffic;
  memory: MemoryAccount;
  /** The owner calls `removeFinished` once the current work is done. */
  onChange: () => void;
}

/** Accepts and keeps the connections of a TCP, UDP or p2p tunnel. */
export class Peers {
  /** When `enforcePolicy` is next due. */
  nextExpiry = Infinity;
  readonly #options: PeersOptions;
  readonly #host: PeerHost;
  readonly #bySession = new Map<string, PeerConnection>();
  readonly #bySocket = new WeakMap<WebSocket, PeerConnection>();
  /** The connections whose attachments are out of date. Only these can have work to do. */
  readonly #unsaved = new Set<PeerConnection>();

  constructor(options: PeersOptions, saved: Saved<PeerAttachment>[]) {
    const onChange = (peer: PeerConnection): void => {
      this.#unsaved.add(peer);
      options.onChange();
    };
    this.#options = options;
    const spareWindow = (): number =>
      Math.min(
        options.memory.spareForStreams,
        Math.floor((WINDOW_POOL_BYTES - this.reservedBytes) * WINDOW_SHARE),
      );
    this.#host = { state: options.state, onChange, spareWindow };
    for (const attachment of saved) {
      const agent = options.agents.bySession(attachment.agentSession);
      if (agent)
        this.#add(new PeerConnection(this.#host, { ...attachment, agent }), attachment.socket);
      else closeSocket(attachment.socket, { code: CLOSE.dismissed, reason: "offline" });
    }
  }

  get size(): number {
    return this.#bySession.size;
  }

  get reservedBytes(): number {
    return [...this.#bySession.values()].reduce((sum, peer) => sum + peer.windowBytes, 0);
  }

  get canHibernate(): boolean {
    for (const peer of this.#unsaved) if (!peer.canHibernate) return false;
    return true;
  }

  /** Returns the session that a socket carries, and marks it as unsaved because it will change. */
  linkOf(socket: WebSocket): SocketSession | undefined {
    const peer = this.#bySocket.get(socket);
    if (peer?.link.socket !== socket) return undefined;
    this.#unsaved.add(peer);
    return peer.link;
  }

  /** Starts or resumes a connection, and returns the peer's end of its socket. Throws `ApiError`. */
  dial(call: DialCall): WebSocket {
    const offset = call.received ?? 0;
    // Only the peer knows its session's id, so the id is enough to resume.
    const known = this.#bySession.get(call.session);
    if (
      known
        ? known.link.hasEnded || !known.link.session.link.canResumeFrom(offset)
        : call.received !== undefined
    )
      throw new ApiError("session_lost", "The edge no longer has this connection.");
    const peer = known ?? this.#open(call);
    const { socket, client } = acceptSocket(this.#options.state);
    peer.link.connect(socket, offset);
    this.#add(peer, socket);
    this.#unsaved.add(peer);
    return client;
  }

  list(): Peer[] {
    this.#review();
    return [...this.#bySession.values()]
      .filter(({ link }) => !link.hasEnded)
      .map((peer) => peer.describe());
  }

  /** Closes the connections of the peers whose access has ended. */
  enforcePolicy(): void {
    this.nextExpiry = Infinity;
    for (const peer of this.#bySession.values()) {
      if (refusalOfPeer(this.#options.policy, peer.call)) peer.cut(ACCESS_ENDED);
      else this.#noteExpiry(peer);
    }
  }

  removeFinished(): void {
    for (const peer of this.#unsaved) {
      peer.finishIfDone();
      if (!peer.isOver) continue;
      this.#unsaved.delete(peer);
      this.#bySession.delete(peer.call.session);
    }
  }

  sweep(now: number): void {
    for (const peer of this.#unsaved) peer.sweep(now);
    const unacknowledged = ({ link }: PeerConnection): number =>
      link.hasEnded ? 0 : link.session.link.bytesInFlight;
    const { memory } = this.#options;
    const limit = Math.min(MAX_UNACKNOWLEDGED_BYTES, memory.backlogLimit("peers"));
    let total = 0;
    for (const peer of [...this.#unsaved].toSorted(
      (a, b) => unacknowledged(a) - unacknowledged(b),
    )) {
      total += unacknowledged(peer);
      if (total > limit) peer.cut(SLOW_READER);
    }
    // The window of an idle connection holds no memory, so only these bytes count.
    memory.report("peers", Math.min(total, limit));
  }

  save(): void {
    for (const peer of this.#unsaved) peer.save();
    this.#unsaved.clear();
    this.#options.memory.report("peers", 0);
  }

  /** Finds the peers that fell silent while the object slept. */
  #review(): void {
    for (const { link } of this.#bySession.values()) link.review(Date.now());
  }

  #open(call: DialCall): PeerConnection {
    const { policy, agents, limits, streamIds, traffic } = this.#options;
    const refusal = refusalOfPeer(policy, call);
    if (refusal) throw refusal;
    const head = headOf(call, policy.current?.name ?? "");
    if (limits.checkRequest(head, policy.current?.id ?? "", policy.rules))
      throw new ApiError("rate_limited", "The tunnel's rate limit was reached. Try again later.");
    this.#review();
    const maxPeers = Math.min(MAX_PEERS, policy.rules.maxConnections ?? Infinity);
    if (this.size >= maxPeers && !this.#dropIdlestSender()) {
      const message =
        maxPeers < MAX_PEERS
          ? VISITOR_ERRORS.too_many_connections.message
          : `A tunnel carries at most ${MAX_PEERS} connections.`;
      throw new ApiError("rate_limited", message);
    }

    agents.review(Date.now());
    const agent = agents.pick();
    if (!agent && agents.areExpected)
      throw new ApiError("unavailable", "The tunnel's agent is reconnecting.");
    const stream = agent?.session.open(streamIds.take(true), head);
    if (!agent || !stream) throw new ApiError("offline", "The tunnel's agent is not connected.");
    traffic.requests++;

    return new PeerConnection(this.#host, { call, agent, stream, head });
  }

  /** A DNS client sends each query from a new port, and a dropped sender can simply send again. */
  #dropIdlestSender(): boolean {
    const [idlest] = [...this.#bySession.values()]
      .filter(
        ({ call, link }) => call.protocol === "udp" && call.route !== undefined && !link.hasEnded,
      )
      .toSorted((a, b) => a.lastActiveAt - b.lastActiveAt);
    idlest?.cut(CONNECTION_LOST);
    return idlest !== undefined;
  }

  #add(peer: PeerConnection, socket: WebSocket): void {
    this.#bySession.set(peer.call.session, peer);
    this.#bySocket.set(socket, peer);
    this.#noteExpiry(peer);
  }

  #noteExpiry({ call: { pass } }: PeerConnection): void {
    if (pass?.expiresAt && pass.expiresAt > Date.now())
      this.nextExpiry = Math.min(this.nextExpiry, pass.expiresAt);
  }
}

function headOf({ protocol, address, pass }: DialCall, name: string): RequestHead {
  const headers: HeaderList = pass ? [[DEFAULT_IDENTITY_HEADER, pass.user]] : [];
  return {
    kind: protocol,
    method: "CONNECT",
    origin: "",
    name,
    prefix: "",
    path: "/",
    headers,
    hasBody: true,
    address,
  };
}
