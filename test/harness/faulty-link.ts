import net, { type Socket } from "node:net";
import { Queue } from "../../protocol/queue.ts";
import { listen, type Listening } from "./app.ts";

export interface LinkShape {
  roundTripMs?: number;
  /** In each direction. What exceeds it queues without limit, as in a bloated router. */
  bytesPerSecond?: number;
}

/** A TCP relay on loopback that can be slow, cut, or silent. */
export class FaultyLink implements AsyncDisposable {
  readonly #pairs = new Set<{ near: Socket; far: Socket; isSilent: boolean }>();
  #listening: Listening | undefined;
  #newConnections: "pass" | "refuse" | "swallow" = "pass";
  /** Called with everything that the near end sends. */
  onSend: ((bytes: Buffer) => void) | undefined;
  /** Called with everything that the far end sends. */
  onReceive: ((bytes: Buffer) => void) | undefined;

  static async to(port: number, shape: LinkShape = {}): Promise<FaultyLink> {
    const link = new FaultyLink();
    link.#listening = await listen(net.createServer((near) => link.#relay(near, port, shape)));
    return link;
  }

  get port(): number {
    return this.#listening?.port ?? 0;
  }

  get connections(): number {
    return this.#pairs.size;
  }

  /** Resets every connection, losing what was on its way. */
  cut(): void {
    for (const { near, far } of this.#pairs) for (const socket of [near, far]) reset(socket);
  }

  /** Cuts, and refuses new connections until `restore`. */
  takeDown(): void {
    this.#newConnections = "refuse";
    this.cut();
  }

  /** Drops every packet of the present connections permanently, and of new ones until `restore`. */
  silence(): void {
    this.#newConnections = "swallow";
    for (const pair of this.#pairs) pair.isSilent = true;
  }

  restore(): void {
    this.#newConnections = "pass";
  }

  async [Symbol.asyncDispose](): Promise<void> {
    this.takeDown();
    await this.#listening?.[Symbol.asyncDispose]();
  }

  #relay(near: Socket, port: number, shape: LinkShape): void {
    near.on("error", () => {});
    if (this.#newConnections === "refuse") return void near.resetAndDestroy();
    if (this.#newConnections === "swallow") return void near.resume();

    const far = net.connect(port, "127.0.0.1").on("error", () => {});
    const pair = { near, far, isSilent: false };
    this.#pairs.add(pair);
    near.on("data", (bytes: Buffer) => this.onSend?.(bytes));
    far.on("data", (bytes: Buffer) => this.onReceive?.(bytes));
    for (const [from, to] of [
      [near, far],
      [far, near],
    ] as const) {
      const deliver = shaped(shape, (bytes) => {
        if (pair.isSilent) return;
        if (bytes) to.write(bytes);
        else to.destroySoon();
      });
      from.setNoDelay().on("data", deliver);
      from.on("close", () => {
        if (to.destroyed) this.#pairs.delete(pair);
        deliver(undefined);
      });
    }
  }
}

/** Node never frees a socket that is reset while it is closing, and then spins instead of exiting. */
function reset(socket: Socket): void {
  if (socket.writableEnded) socket.destroy();
  else socket.resetAndDestroy();
}

type Deliver = (bytes: Buffer | undefined) => void;

function shaped(
  { roundTripMs = 0, bytesPerSecond = Infinity }: LinkShape,
  deliver: Deliver,
): Deliver {
  if (roundTripMs === 0 && bytesPerSecond === Infinity) return deliver;
  const queue = new Queue<{ bytes: Buffer | undefined; dueAt: number }>();
  let wireFreeAt = 0;

  const release = (): void => {
    while (queue.first && queue.first.dueAt <= performance.now()) deliver(queue.shift()?.bytes);
    if (queue.first) setTimeout(release, Math.max(1, queue.first.dueAt - performance.now()));
  };
  return (bytes) => {
    const wasEmpty = queue.isEmpty;
    wireFreeAt =
      Math.max(wireFreeAt, performance.now()) + ((bytes?.length ?? 0) / bytesPerSecond) * 1000;
    queue.push({ bytes, dueAt: wireFreeAt + roundTripMs / 2 });
    if (wasEmpty) release();
  };
}
