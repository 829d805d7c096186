import { DISMISSALS } from "../../protocol/handshake.ts";
import { Failure } from "../base/failure.ts";

/** The tunnel has served for as long as `--expires` allows. That is a planned end, not a fault. */
export class LifetimeOver extends Failure {
  override name = "LifetimeOver";

  constructor() {
    super("lifetime_over", DISMISSALS.lifetime_over);
  }
}

/** Measures how long ago an agent first came online, so that a new session does not restart its lifetime. */
export class AgentAge {
  #start: { wall: number; steady: number } | undefined;

  /** Only the first call counts. */
  start(): void {
    this.#start ??= { wall: Date.now(), steady: performance.now() };
  }

  /** The steady clock may stop while the machine sleeps, and the wall clock may be set back. */
  get ms(): number {
    if (!this.#start) return 0;
    const { wall, steady } = this.#start;
    return Math.round(Math.max(Date.now() - wall, performance.now() - steady));
  }
}
