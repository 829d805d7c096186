import type { StorageLimits } from "../../../protocol/api/settings.ts";
import { isReading } from "../../../protocol/exchange-kinds.ts";
import type { RequestHead } from "../../../protocol/heads.ts";
import { MiB } from "../../../protocol/limits.ts";
import type { Shedding } from "../../../protocol/shedding.ts";
import { sizeOfHead } from "../../http/request-head.ts";
import type { Accepted } from "../../journal/allowance.ts";
import { type Row, rowOf } from "../../journal/row.ts";
import { type LargeEntry, MAX_INLINE_BYTES } from "../../journal/send-in-parts.ts";
import { within } from "../../runtime/deadline.ts";
import type { MemoryAccount } from "../../runtime/memory-account.ts";
import { CaptureMemory } from "./capture-memory.ts";
import { Capture } from "./capture.ts";
import { Pauses } from "./pauses.ts";

/** Each class has its own memory, so reads cannot push out a write, nor any stranger a webhook. */
const CAPTURE_BYTES = { minor: 4 * MiB, major: 27 * MiB, verified: 8 * MiB };
/** A call copies what it carries several times. */
const MAX_BATCH_BYTES = 2 * MiB;
const BATCH_INTERVAL_MS = 100;
const SEND_TIMEOUT_MS = 30_000;
/** The size of an entry without its heads and bodies. */
const ENTRY_BYTES = 600;

/** Only the method counts, because anyone can send a provider's headers. */
const classOf = ({ method }: RequestHead): "minor" | "major" =>
  isReading(method) ? "minor" : "major";

export interface RecorderOptions {
  send: (rows: Row[], limits: StorageLimits) => Promise<Accepted>;
  sendLarge: (large: LargeEntry, limits: StorageLimits) => Promise<Accepted>;
  memory: MemoryAccount;
  limits: () => StorageLimits | undefined;
  /** Whether the tunnel's rules will check this request's signature. */
  checksSignature: (head: RequestHead) => boolean;
  onShedding: (shedding: Shedding) => void;
}

/** A row on its way to the journal, and the memory that it holds until it is there. */
interface Waiting {
  row: Row;
  /** Set if the request's body must go in parts. Such a row is sent by itself. */
  large: LargeEntry | undefined;
  bytes: number;
  release: () => void;
}

/** It refers to nothing of the exchange but its row, so the rest is collected while it waits. */
function smallRow(row: Row, bytes: number, budget: CaptureMemory): Waiting {
  return { row, large: undefined, bytes, release: () => budget.giveBack(bytes) };
}

/** Sends captured exchanges to the journal in batches. What does not fit its memory is not kept. */
export class Recorder {
  readonly pauses: Pauses;
  readonly #options: RecorderOptions;
  readonly #budgets: Record<keyof typeof CAPTURE_BYTES, CaptureMemory>;
  readonly #waiting: Waiting[] = [];
  #sending: Promise<void> | undefined;

  constructor(options: RecorderOptions) {
    this.#options = options;
    this.#budgets = {
      minor: new CaptureMemory(CAPTURE_BYTES.minor, options.memory),
      major: new CaptureMemory(CAPTURE_BYTES.major, options.memory),
      verified: new CaptureMemory(CAPTURE_BYTES.verified, options.memory),
    };
    this.pauses = new Pauses(() => options.limits()?.history.rowsPerDay);
  }

  get heldBytes(): number {
    return Object.values(this.#budgets).reduce((sum, { used }) => sum + used, 0);
  }

  get isShedding(): boolean {
    return this.pauses.has("minor") || this.pauses.has("major") || this.pauses.has("verified");
  }

  /** Whether the Journal might store such a request now. */
  wants(head: RequestHead): boolean {
    if (!this.pauses.has(classOf(head))) return true;
    return !this.pauses.has("verified") && this.#options.checksSignature(head);
  }

  begin(id: number, head: RequestHead, limits: StorageLimits): Capture {
    const memory = { ordinary: this.#budgets[classOf(head)], verified: this.#budgets.verified };
    return new Capture(id, head, memory, limits);
  }

  /** Frees the memory of a capture that is stored in another way, or not at all. */
  release(capture: Capture): void {
    capture.request.drop();
    capture.response.drop();
  }

  record(capture: Capture): void {
    const { budget } = capture;
    const headBytes = ENTRY_BYTES + sizeOfHead(capture.head) + sizeOfHead(capture.answer);
    if (!budget.take(headBytes)) return this.release(capture);
    const release = (): void => {
      budget.giveBack(headBytes);
      this.release(capture);
    };
    const entry = capture.entry();
    const row = rowOf(entry);
    if (this.pauses.has(row.shelf)) return release();
    const { keptBytes, pieces } = capture.request;
    const bytes = headBytes + capture.heldBytes;
    if (keptBytes > MAX_INLINE_BYTES)
      this.#waiting.push({ row, large: { entry, pieces }, bytes, release });
    else this.#waiting.push(smallRow(row, bytes, budget));
    this.#sending ??= this.#sendAll();
  }

  /** Resolves when nothing is on its way to the journal. */
  async flushed(): Promise<void> {
    await this.#sending;
  }

  /** The first batch does not wait, so that a single request shows in the history at once. */
  async #sendAll(): Promise<void> {
    do {
      const batch = this.#takeBatch();
      const isBehind = this.#waiting.length > 0;
      const interval = isBehind
        ? undefined
        : new Promise((resolve) => setTimeout(resolve, BATCH_INTERVAL_MS));
      await this.#send(batch).catch(console.error);
      for (const { release } of batch) release();
      await interval;
    } while (this.#waiting.length > 0);
    this.#sending = undefined;
  }

  #takeBatch(): Waiting[] {
    let total = 0;
    const firstLeft = this.#waiting.findIndex(
      ({ bytes, large }) => large !== undefined || (total += bytes) > MAX_BATCH_BYTES,
    );
    return this.#waiting.splice(0, firstLeft < 0 ? Infinity : Math.max(1, firstLeft));
  }

  async #send(batch: Waiting[]): Promise<void> {
    const { send, sendLarge } = this.#options;
    const limits = this.#options.limits();
    if (!limits) return;
    const large = batch[0]?.large;
    const rows = batch.map(({ row }) => row);
    const accepted = await (large
      ? sendLarge(large, limits)
      : within(SEND_TIMEOUT_MS, send(rows, limits)));
    this.pauses.note(accepted, limits.history.rowsPerDay);
    if (accepted.shedding) this.#options.onShedding(accepted.shedding);
  }
}
