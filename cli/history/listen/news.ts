import { isWebhook } from "../../../protocol/exchange-kinds.ts";
import { watchFeed } from "../follow.ts";
import type { History } from "../history.ts";

/** The list is also read without news. That notices a revoked token, or history turned off. */
const POLL_MS = { withFeed: 30_000, withoutFeed: 3000 };

/** Tells a listener when to read the list again. The live feed is only a hint, and may drop. */
export class News {
  readonly #signal: AbortSignal;
  #hasNews = false;
  #isFeedUp = true;
  #wake: (() => void) | undefined;

  constructor(history: History, path: string | undefined, signal: AbortSignal) {
    this.#signal = signal;
    signal.addEventListener("abort", () => this.#hear());
    const watching = watchFeed(
      history,
      {
        opened: () => this.#setFeedUp(true),
        failed: () => this.#setFeedUp(false),
        exchanges: (summaries) => {
          // An empty list says that the history is leaving requests out.
          const hasWebhook = summaries.some(
            (each) => isWebhook(each) && each.path.includes(path ?? ""),
          );
          if (hasWebhook || summaries.length === 0) this.#hear();
        },
      },
      signal,
    );
    // If the feed is refused permanently, the list will be refused too, and will say why.
    watching.catch(() => this.#setFeedUp(false));
  }

  /** Resolves when something may have arrived since the last call. Throws once it is stopped. */
  async next(): Promise<void> {
    if (!this.#hasNews) {
      let timer: NodeJS.Timeout | undefined;
      await new Promise<void>((resolve) => {
        this.#wake = resolve;
        timer = setTimeout(resolve, this.#isFeedUp ? POLL_MS.withFeed : POLL_MS.withoutFeed);
      });
      clearTimeout(timer);
    }
    this.#hasNews = false;
    this.#signal.throwIfAborted();
  }

  #setFeedUp(isUp: boolean): void {
    if (isUp || this.#isFeedUp) this.#hear();
    this.#isFeedUp = isUp;
  }

  #hear(): void {
    this.#hasNews = true;
    this.#wake?.();
  }
}
