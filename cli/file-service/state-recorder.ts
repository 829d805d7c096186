import type { AgentEvent } from "../agent/events.ts";
import { explain, type Failure } from "../base/failure.ts";
import type { TunnelObserver } from "../run/tunnel-observer.ts";
import { errorNow, type StateWriter, type TunnelState } from "../workers/state.ts";

/** Saves the state of each tunnel, which `tunnel service status` and `install` read. */
export class StateRecorder implements TunnelObserver {
  readonly #report: StateWriter["report"];
  readonly #tunnels = new Map<string, Omit<TunnelState, "name">>();
  #lastRefusal: string | undefined;

  constructor({ report }: StateWriter) {
    this.#report = report;
  }

  started(name: string, target: string): void {
    this.#tunnels.set(name, { state: "connecting", url: null, target, error: null });
    this.#save();
  }

  event(name: string, event: AgentEvent): void {
    if (event.event === "online")
      this.#change(name, { state: "online", url: event.url, error: null });
    else if (event.event === "reconnecting" && event.reason !== this.#tunnels.get(name)?.error)
      this.#change(name, { state: "connecting", error: event.reason });
  }

  failed(name: string, failure: Failure): void {
    this.#lastRefusal = `${name}: ${explain(failure)}`;
    this.#change(name, { state: "refused", error: explain(failure) });
  }

  stopped(name: string): void {
    this.#tunnels.delete(name);
    this.#save();
  }

  renamed(from: string, to: string): void {
    const tunnel = this.#tunnels.get(from);
    this.#tunnels.delete(from);
    if (tunnel) this.#tunnels.set(to, tunnel);
  }

  reloaded(failure: Failure | undefined): void {
    this.#save();
    void this.#report({ lastError: failure ? errorNow(`Not reloaded: ${failure.message}`) : null });
  }

  /** Records why no tunnel is running. */
  gaveUp(failure: Failure): Promise<void> {
    const reason = failure.code === "all_failed" ? this.#lastRefusal : undefined;
    return this.#report({ phase: "refused", lastError: errorNow(reason ?? explain(failure)) });
  }

  #change(name: string, change: Partial<TunnelState>): void {
    const tunnel = this.#tunnels.get(name);
    if (tunnel) Object.assign(tunnel, change);
    this.#save();
  }

  #save(): void {
    const tunnels = Array.from(this.#tunnels, ([name, tunnel]) => ({ name, ...tunnel }));
    const states = new Set(tunnels.map(({ state }) => state));
    const isOnline = states.has("online") && !states.has("connecting");
    void this.#report({ phase: isOnline ? "online" : "connecting", tunnels });
  }
}
