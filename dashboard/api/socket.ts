import { getMe } from "../../protocol/api/account.ts";
import { getStatus } from "../../protocol/api/status.ts";
import { HEARTBEAT } from "../../protocol/handshake.ts";
import { quotaBackoffMs } from "../../protocol/quotas.ts";
import { call, isSpentQuota } from "./client.ts";

const HEARTBEAT_MS = 30_000;
const MAX_RETRY_MS = 30_000;

export interface Feed {
  /** This is called again for each connection. */
  path: () => string;
  /** Use this to fetch whatever happened while there was no connection. */
  onOpen: () => void;
  onMessage: (json: unknown) => void;
  onTrouble: () => void;
  /** Follows `onTrouble`, with a sentence that names the quota and its reset. */
  onSpentQuota?: (message: string) => void;
}

/** A browser is not told why a handshake failed, so this asks. It also renews an expired cookie. */
async function findSpentQuota(): Promise<string | undefined> {
  try {
    await call(getMe, { context: "personal" });
    const { spentQuota, problem } = await call(getStatus);
    return spentQuota ? problem : undefined;
  } catch (error) {
    return isSpentQuota(error) ? error.message : undefined;
  }
}

/**
 * Keeps a WebSocket to the edge open while the page is visible. Returns a function that stops it.
 */
export function follow(feed: Feed): () => void {
  let close: (() => void) | undefined;
  let failures = 0;
  let retry: number | undefined;
  /** When the first of the failed handshakes in a row ended. */
  let failingSince: number | undefined;
  const watching = new AbortController();

  const backOffIfSpent = async (): Promise<void> => {
    const message = await findSpentQuota();
    // The feed may have opened or been stopped in the meantime.
    if (!message || failingSince === undefined || watching.signal.aborted) return;
    feed.onSpentQuota?.(message);
    close?.();
    const now = Date.now();
    retry = setTimeout(connect, quotaBackoffMs(now, now - failingSince, Math.random));
  };

  const connect = (): void => {
    close?.();
    if (document.hidden) return;
    const socket = new WebSocket(new URL(feed.path(), location.origin.replace("http", "ws")));
    const listening = new AbortController();
    const { signal } = listening;
    let [hasOpened, isAnswered] = [false, true];

    const lose = (): void => {
      close?.();
      if (!hasOpened) {
        feed.onTrouble();
        failingSince ??= Date.now();
        void backOffIfSpent();
      }
      retry = setTimeout(connect, Math.min(MAX_RETRY_MS, 100 * 1.5 ** failures++));
    };
    // The runtime answers these, and no object wakes.
    const beats = setInterval(() => {
      if (!hasOpened || !isAnswered) return lose();
      isAnswered = false;
      socket.send(HEARTBEAT.request);
    }, HEARTBEAT_MS);
    const onOpen = (): void => {
      [hasOpened, failures, failingSince] = [true, 0, undefined];
      feed.onOpen();
    };
    const onMessage = ({ data }: MessageEvent<string>): void => {
      isAnswered = true;
      if (data !== HEARTBEAT.response) feed.onMessage(JSON.parse(data));
    };
    socket.addEventListener("open", onOpen, { signal });
    socket.addEventListener("message", onMessage, { signal });
    socket.addEventListener("close", lose, { signal });
    close = () => {
      listening.abort();
      clearInterval(beats);
      clearTimeout(retry);
      socket.close();
    };
  };

  document.addEventListener("visibilitychange", connect, { signal: watching.signal });
  addEventListener("online", connect, { signal: watching.signal });
  connect();
  return () => {
    watching.abort();
    close?.();
  };
}
