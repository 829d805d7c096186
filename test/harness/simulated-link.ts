import { TunnelCredit } from "../../protocol/credit.ts";
import type { RequestHead } from "../../protocol/heads.ts";
import { Session } from "../../protocol/session.ts";
import type { Stream } from "../../protocol/stream.ts";

export const REQUEST: RequestHead = {
  kind: "http",
  method: "POST",
  origin: "https://demo.example.com",
  name: "demo",
  prefix: "",
  path: "/",
  headers: [],
  hasBody: true,
  address: "192.0.2.1",
};

export type Side = "edge" | "agent";

/** Two sessions, with the wire and the clock between them in the test's hands. */
export class SimulatedLink {
  readonly edge: Session;
  readonly agent: Session;
  readonly credit = new TunnelCredit();
  /** Messages on their way, by the side that will receive them. */
  readonly wire: Record<Side, { message: Uint8Array; sentAt: number }[]> = { edge: [], agent: [] };
  nowMs = 0;
  readonly #deferred: (() => void)[] = [];

  constructor(onOpen: (stream: Stream) => void) {
    const shared = {
      now: () => this.nowMs,
      defer: (flush: () => void) => void this.#deferred.push(flush),
      onLinkFrame: () => {},
    };
    this.edge = new Session(shared);
    this.agent = new Session({ ...shared, onOpen });
    this.reconnect();
  }

  /** Loses whatever is on the wire. */
  cut(): void {
    for (const side of ["edge", "agent"] as const) {
      this[side].link.detach();
      this.wire[side].length = 0;
    }
  }

  reconnect(): void {
    this.cut();
    const towards = (side: Side) => (message: Uint8Array) => {
      this.wire[side].push({ message, sentAt: this.nowMs });
    };
    this.edge.attach(towards("agent"), this.agent.link.offsets.received);
    this.agent.attach(towards("edge"), this.edge.link.offsets.received);
  }

  flush(): void {
    while (this.#deferred.length > 0) this.#deferred.shift()?.();
  }

  /** Hands `side` its next message, if there is one. */
  deliver(side: Side): boolean {
    const next = this.wire[side].shift();
    if (next) this[side].receive(next.message);
    return next !== undefined;
  }

  /** Runs until nothing is left to send or deliver. */
  settle(): void {
    do this.flush();
    while (this.deliver("edge") || this.deliver("agent"));
  }
}
