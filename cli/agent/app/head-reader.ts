import type { ClientRequest } from "node:http";
import { Socket } from "node:net";
import { MAX_HEAD_BYTES } from "../../../protocol/limits.ts";
import { BadHeadError, isWellFormed, repairHead } from "./head-repair.ts";

/** What a browser skips before the status line: a byte order mark and blank lines. */
const PADDING = /^\xEF?\xBB?\xBF?[ \t\r\n]*/;
/** Another head follows one with a status from 100 to 199, except 101. */
const INTERIM = /^HTTP\/1\.[01] 1(?!01)/;
const BLANK_LINE = Buffer.from("\r\n\r\n");
/** Node enforces the exact limit, which counts no line ends. */
const MAX_HELD_BYTES = 2 * MAX_HEAD_BYTES;

/**
 * Lets a request accept the untidy response heads that browsers accept. Node's own lenient mode
 * would also accept ambiguous lengths, and differs between its versions.
 */
export function tolerateUntidyHead(request: ClientRequest): void {
  request.on("socket", (socket) => {
    const reader = new HeadReader(request, socket);
    // Every byte that a socket reads passes through `push`, on its way to Node's parser.
    // An arrow function will not do here. V8 puts one that is assigned to a property straight in the
    // old heap, from where it would keep the whole request alive until the next full collection.
    socket.push = reader.read.bind(reader);
  });
}

/** Holds a socket's bytes back until a head is whole, and leaves the socket once it has passed. */
class HeadReader {
  readonly #request: ClientRequest;
  readonly #socket: Socket;
  #held: Buffer | undefined;

  constructor(request: ClientRequest, socket: Socket) {
    this.#request = request;
    this.#socket = socket;
  }

  /** `bytes` is null at the end of the connection. */
  read(bytes: Buffer | null): boolean {
    if (bytes === null) return this.#leave(null);
    this.#held = this.#held ? Buffer.concat([this.#held, bytes]) : bytes;
    if (startsWithUsualHead(this.#held)) return this.#leave(this.#held);
    try {
      return this.#passHeads(this.#held);
    } catch (error) {
      if (!(error instanceof BadHeadError)) throw error;
      this.#socket.destroy(error);
      return false;
    }
  }

  #passHeads(received: Buffer): boolean {
    let bytes = received;
    for (let found = findHead(bytes); found !== undefined; found = findHead(bytes)) {
      let head = found;
      if (!isWellFormed(found)) {
        head = repairHead(found);
        bytes = Buffer.concat([Buffer.from(head, "latin1"), bytes.subarray(found.length)]);
        // If the app meant something else, the next visitor must not get the rest of its answer.
        this.#request.shouldKeepAlive = false;
      }
      if (!INTERIM.test(head)) return this.#leave(bytes);
      Socket.prototype.push.call(this.#socket, bytes.subarray(0, head.length));
      bytes = bytes.subarray(head.length);
    }
    this.#held = bytes;
    return true;
  }

  #leave(bytes: Buffer | null): boolean {
    if (bytes === null && this.#held?.length) {
      this.#socket.destroy(new BadHeadError("the head broke off"));
      return false;
    }
    // oxlint-disable-next-line typescript/unbound-method -- it is still called on the socket
    this.#socket.push = Socket.prototype.push;
    return this.#socket.push(bytes);
  }
}

/** Nearly every response starts with a whole, well-formed, final head, which needs no more work. */
function startsWithUsualHead(bytes: Buffer): boolean {
  const head = bytes.toString("latin1", 0, bytes.indexOf(BLANK_LINE) + BLANK_LINE.length);
  return isWellFormed(head) && !INTERIM.test(head);
}

/** Returns the head at the start of `bytes`, or nothing if more of it must come. */
function findHead(bytes: Buffer): string | undefined {
  const text = bytes.toString("latin1", 0, MAX_HELD_BYTES);
  const start = PADDING.exec(text)?.[0].length ?? 0;
  if (!"HTTP/".startsWith(text.slice(start, start + 5).toUpperCase()))
    throw new BadHeadError("the first line has no status");
  const end = /\n\r?\n/.exec(text.slice(start));
  if (end) return text.slice(0, start + end.index + end[0].length);
  if (text.length === MAX_HELD_BYTES) throw new BadHeadError("the head is too large");
  return undefined;
}
