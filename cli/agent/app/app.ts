import type { Readable } from "node:stream";
import type { WebSocket } from "ws";
import type { HeaderList, ResponseHead } from "../../../protocol/heads.ts";

export interface AppRequest {
  method: string;
  path: string;
  /** With `host`. Values are Latin-1, a character per byte, as Node has them. */
  headers: HeaderList;
  body: Readable | undefined;
}

export interface AppResponse extends ResponseHead {
  body: Readable;
  /** Asked when `body` ends: whether the app finished it, or it merely stopped. */
  isComplete: () => boolean;
}

/** Callbacks and not promises: a WebSocket's first message can arrive ahead of a microtask. */
export interface AppListener {
  response(response: AppResponse): void;
  upgrade(head: ResponseHead, socket: WebSocket): void;
  /** No response will come. */
  failure(error: Error): void;
}

/** Abandons a request at whatever stage it has reached. */
export type Abort = () => void;

export function pairsOf(rawHeaders: string[]): HeaderList {
  const pairs: HeaderList = [];
  for (let index = 0; index < rawHeaders.length; index += 2) {
    pairs.push([(rawHeaders[index] ?? "").toLowerCase(), rawHeaders[index + 1] ?? ""]);
  }
  return pairs;
}
