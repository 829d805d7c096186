import { HEARTBEAT_DEADLINE_MS, HEARTBEAT_INTERVAL_MS } from "../../protocol/limits.ts";

/** Finds out that a connection has died without a word, which TCP can take 15 minutes to do. */
export class Heartbeat {
  readonly #beats: NodeJS.Timeout;
  #deadline: NodeJS.Timeout | undefined;

  constructor(send: () => void, onSilence: () => void) {
    this.#beats = setInterval(() => {
      send();
      this.#deadline ??= setTimeout(onSilence, HEARTBEAT_DEADLINE_MS);
    }, HEARTBEAT_INTERVAL_MS);
  }

  /** Any message will do: on a busy link the answer itself may be stuck behind data. */
  heard(): void {
    clearTimeout(this.#deadline);
    this.#deadline = undefined;
  }

  stop(): void {
    clearInterval(this.#beats);
    clearTimeout(this.#deadline);
  }
}
