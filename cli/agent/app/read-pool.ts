import type { Dial } from "./dial.ts";
import { type ConnectionOwner, PooledConnection } from "./pooled-connection.ts";

/** This is shorter than the keep-alive time of common servers, so that we close first. */
const IDLE_CONNECTION_MS = 1500;

/** Keeps connections for requests that may be sent again if their connection turns out closed. */
export class ReadPool implements ConnectionOwner {
  readonly #dial: Dial;
  readonly #all = new Set<PooledConnection>();
  /** The last is used first, so that those which are not needed expire. */
  #idle: PooledConnection[] = [];

  constructor(dial: Dial) {
    this.#dial = dial;
  }

  takeIdle(): PooledConnection | undefined {
    let connection = this.#idle.pop();
    while (connection && !connection.isIdle) connection = this.#idle.pop();
    return connection?.reuse();
  }

  open(): PooledConnection {
    const connection = new PooledConnection(this.#dial(), this);
    this.#all.add(connection);
    return connection;
  }

  onFree(connection: PooledConnection): void {
    connection.idleFor(IDLE_CONNECTION_MS);
    this.#idle.push(connection);
  }

  onClose(connection: PooledConnection): void {
    this.#all.delete(connection);
    this.#idle = this.#idle.filter((each) => each !== connection);
  }

  close(): void {
    for (const connection of this.#all) connection.close();
  }
}
