import { once } from "node:events";
import { setTimeout as sleep } from "node:timers/promises";
import { type ExchangeSummary, followRequests } from "../../protocol/api/history.ts";
import { HEARTBEAT } from "../../protocol/handshake.ts";
import { MiB } from "../../protocol/limits.ts";
import { delayAfter } from "../agent/backoff.ts";
import { openEdgeSocket } from "../agent/edge-socket.ts";
import { Heartbeat } from "../agent/heartbeat.ts";
import { EdgeRefusal } from "../api/edge-errors.ts";
import { messageOf } from "../base/failure.ts";
import type { History } from "./history.ts";

/** This many exchanges are listed after each connection, to find those missed while offline. */
const CATCH_UP = 500;
const MAX_REMEMBERED = 10 * CATCH_UP;

export interface HistoryListener {
  /** Receives new and changed exchanges, oldest first. The first call has the existing ones. */
  exchanges(summaries: ExchangeSummary[], isFirst: boolean): void;
  /** Receives the reason why the feed is down, or undefined when it is back. */
  connectionProblem(reason: string | undefined): void;
}

/** Follows a history until `signal` aborts, and reconnects as needed. Throws a final refusal. */
export async function follow(
  history: History,
  listener: HistoryListener,
  signal: AbortSignal,
): Promise<void> {
  const seen = new Map<number, string>();
  let isFirst = true;
  const deliver = (summaries: ExchangeSummary[]): void => {
    const news = summaries.filter((summary) => seen.get(summary.id) !== JSON.stringify(summary));
    for (const summary of news) seen.set(summary.id, JSON.stringify(summary));
    for (const id of seen.keys()) if (seen.size <= MAX_REMEMBERED || !seen.delete(id)) break;
    listener.exchanges(news, isFirst);
    isFirst = false;
  };

  const opened = async (): Promise<void> => {
    deliver((await history.list({}, CATCH_UP)).toReversed());
    listener.connectionProblem(undefined);
  };
  const failed = (reason: string): void => listener.connectionProblem(reason);
  await watchFeed(history, { opened, exchanges: deliver, failed }, signal);
}

export interface FeedListener {
  /** Runs after each connection, and before its first message. */
  opened(): void | Promise<void>;
  exchanges(summaries: ExchangeSummary[]): void;
  failed(reason: string): void;
}

/** Keeps the live feed connected until `signal` aborts. Throws a final refusal. */
export async function watchFeed(
  history: History,
  listener: FeedListener,
  signal: AbortSignal,
): Promise<void> {
  for (let failures = 0, since = Date.now(); !signal.aborted;) {
    let failure: unknown;
    try {
      await listen(history, listener, signal);
      [failures, since] = [0, Date.now()];
    } catch (error) {
      if (error instanceof EdgeRefusal && error.isFinal) throw error;
      if (!signal.aborted) listener.failed(messageOf(error));
      failure = error;
    }
    const delayMs = delayAfter(failure, failures++, Date.now() - since);
    await sleep(delayMs, null, { signal }).catch(() => {});
  }
}

async function listen(
  history: History,
  listener: FeedListener,
  signal: AbortSignal,
): Promise<void> {
  const path = followRequests.path.replace(":id", encodeURIComponent(history.tunnel.id));
  const socket = await openEdgeSocket(history.api.edge, path, {
    maxPayload: 32 * MiB,
    timeoutMs: 15_000,
    signal,
  });
  const heartbeat = new Heartbeat(
    () => socket.send(HEARTBEAT.request),
    () => socket.terminate(),
  );
  try {
    // The socket is still paused, so no exchange is missed between a list and the feed.
    await listener.opened();
    socket.on("message", (data: Buffer) => {
      heartbeat.heard();
      try {
        if (String(data) !== HEARTBEAT.response)
          listener.exchanges(followRequests.result.parse(JSON.parse(String(data))));
      } catch (error) {
        socket.emit("error", error);
      }
    });
    socket.resume();
    if (socket.readyState !== socket.CLOSED) await once(socket, "close", { signal });
  } finally {
    heartbeat.stop();
    socket.terminate();
  }
}
