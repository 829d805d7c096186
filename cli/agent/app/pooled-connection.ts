import type { Socket } from "node:net";

export interface ConnectionOwner {
  /** A request and its response have ended, and the connection could carry another. */
  onFree(connection: PooledConnection): void;
  /** The app has closed the connection while it was idle, or has sent bytes on it. */
  onLost?(connection: PooledConnection): void;
  onClose(connection: PooledConnection): void;
}

/** An HTTP/1.1 connection that may carry one request after another. */
export class PooledConnection {
  readonly socket: Socket;
  readonly dialledAt = performance.now();
  /** How many requests it was given. */
  requests = 1;
  /** Each response must set this again, or the connection closes after it. */
  isReusable = false;
  #idleSince: number | undefined;
  #idleTimer: NodeJS.Timeout | undefined;

  constructor(socket: Socket, owner: ConnectionOwner) {
    this.socket = socket;
    const loseIfIdle = (): void => {
      if (this.#idleSince === undefined) return;
      owner.onLost?.(this);
      this.close();
    };
    // While there is a request, it gets these events too, and reports them.
    socket.on("data", loseIfIdle).on("end", loseIfIdle).on("error", loseIfIdle);
    socket.on("close", () => {
      this.close();
      owner.onClose(this);
    });
    socket.on("free", () => {
      if (this.isReusable && socket.writable) owner.onFree(this);
      else this.close();
    });
  }

  get isIdle(): boolean {
    return this.#idleSince !== undefined && this.socket.writable;
  }

  /** Returns how long it had been idle at that time. */
  idleMsAt(time: number): number {
    return time - (this.#idleSince ?? time);
  }

  /** Waits for another request, and closes if none comes in time. */
  idleFor(ms: number): void {
    this.#idleSince = performance.now();
    this.#idleTimer = setTimeout(() => this.close(), ms).unref();
    this.socket.unref();
  }

  reuse(): this {
    this.#stopIdling();
    this.isReusable = false;
    this.requests++;
    this.socket.ref();
    return this;
  }

  close(): void {
    this.#stopIdling();
    this.socket.destroy();
  }

  #stopIdling(): void {
    clearTimeout(this.#idleTimer);
    this.#idleSince = undefined;
  }
}
