import { KiB, MAX_HELD_BODY_BYTES, MiB } from "../../protocol/limits.ts";
import { MEDIUM_BYTES, sizeOf, SMALL_BYTES } from "../runtime/isolate-memory.ts";
import type { MemoryAccount, Shortage } from "../runtime/memory-account.ts";
import { MemoryBudget } from "../runtime/memory-budget.ts";

/** A tunnel can hold the largest body and a medium one, which takes its room from any unfinished upload. */
const TUNNEL_BYTES = MAX_HELD_BODY_BYTES + MEDIUM_BYTES;
/** Whole bodies cannot be evicted, so those that are not small must leave this much free. */
const KEPT_FOR_SMALL_BYTES = 1 * MiB;

/** An upload has stalled when it takes longer than this to add that many bytes. */
const STALL_MS = 3000;
const PROGRESS_BYTES = 256 * KiB;
/** A body that waits for the isolate can be patient, and a busy isolate itself holds uploads up. */
const GIVE_WAY_MS = 8000;
/** A whole body gives way when its app has not taken it in this time. Few senders wait longer. */
const SLOW_APP_MS = 10_000;
/** A large upload waits for another of its tunnel that has made progress within this time. */
const MOVING_MS = 500;

/** An upload that has sent nothing still holds its head and a read buffer. About 1,800 fit. */
const OVERHEAD_BYTES = { all: 8 * MiB, each: 4 * KiB };

/** One body's share of the memory. */
export interface Reservation {
  bytes: number;
  /** What it has of the isolate's memory, which may be room for bytes that are yet to come. */
  reservedBytes: number;
  isWaiting: boolean;
  /** The stated length, or 0 for a chunked body. */
  readonly length: number;
  readonly overheadBytes: number;
  readonly startedAt: number;
  progress: { bytes: number; at: number };
  readonly onEvict: () => void;
}

/**
 * The memory of the bodies that a tunnel holds whole, to verify or store them. Nobody knows who sent
 * a body until all of it is here. So when room runs out, an unfinished upload gives way to the
 * newcomer, and a stranger cannot keep webhooks out by starting uploads and never ending them.
 */
export class BodyMemory {
  readonly #bodies = new MemoryBudget(TUNNEL_BYTES);
  readonly #overhead = new MemoryBudget(OVERHEAD_BYTES.all);
  /** The oldest comes first. */
  readonly #unfinished = new Set<Reservation>();
  /** Those that have some of the isolate's memory. */
  readonly #reserving = new Set<Reservation>();
  /** The whole bodies that are on their way to an app, and when each one started. */
  readonly #forwarding = new Map<Reservation, number>();
  readonly #account: MemoryAccount;

  constructor(account: MemoryAccount) {
    this.#account = account;
    account.onShortage((shortage) => this.#giveWay(shortage));
  }

  get used(): number {
    return this.#bodies.used;
  }

  /** Starts an upload, in place of the oldest ones if there are too many. */
  open(length: number, headBytes: number, onEvict: () => void): Reservation {
    const overheadBytes = OVERHEAD_BYTES.each + headBytes;
    while (!this.#overhead.take(overheadBytes)) {
      const [oldest] = this.#unfinished;
      if (!oldest) throw new RangeError("The head is larger than the memory for all heads");
      this.#evict(oldest);
    }
    const now = Date.now();
    const progress = { bytes: 0, at: now };
    const reservation = {
      bytes: 0,
      reservedBytes: 0,
      isWaiting: false,
      length,
      overheadBytes,
      startedAt: now,
      progress,
      onEvict,
    };
    this.#unfinished.add(reservation);
    return reservation;
  }

  /**
   * Waits until the isolate has room for this much of the body. Uploads that each got a part of what
   * they need would wait for each other, so a large one must ask for all of it at once.
   */
  async reserve(reservation: Reservation, bodyBytes: number): Promise<boolean> {
    const bytes = reservation.overheadBytes + bodyBytes - reservation.reservedBytes;
    if (bytes <= 0) return true;
    const size = sizeOf(bodyBytes);
    const isCancelled = (): boolean => !this.#unfinished.has(reservation);
    const isReady = (): boolean =>
      size !== "large" || !this.#mustWaitForOwn(reservation, bodyBytes);
    const startedAt = Date.now();
    reservation.isWaiting = true;
    const hasRoom = await this.#account.waitFor(bytes, { use: "body", size, isReady, isCancelled });
    reservation.isWaiting = false;
    if (!hasRoom) return false;
    if (isCancelled()) {
      this.#account.giveBack(bytes, "body");
      return false;
    }
    // The wait was not the sender's fault.
    reservation.progress.at += Date.now() - startedAt;
    reservation.reservedBytes += bytes;
    this.#reserving.add(reservation);
    return true;
  }

  /** Gives back all of its room in the isolate but `keptBytes`. */
  unreserve(reservation: Reservation, keptBytes = 0): void {
    const bytes = reservation.reservedBytes - keptBytes;
    if (bytes <= 0) return;
    this.#account.giveBack(bytes, "body");
    reservation.reservedBytes = keptBytes;
    if (keptBytes === 0) this.#reserving.delete(reservation);
  }

  /** Returns false if the upload was evicted, or if no other can give way to it. */
  grow(reservation: Reservation, bytes: number): boolean {
    if (!this.#unfinished.has(reservation)) return false;
    const size = Math.max(reservation.length, reservation.bytes + bytes);
    const keepFree = size > SMALL_BYTES ? KEPT_FOR_SMALL_BYTES : 0;
    while (!this.#bodies.take(bytes, keepFree)) {
      const costliest = this.#costliestBesides(reservation, size > MEDIUM_BYTES);
      if (!costliest) return false;
      this.#evict(costliest);
    }
    reservation.bytes += bytes;
    if (reservation.bytes - reservation.progress.bytes >= PROGRESS_BYTES)
      reservation.progress = { bytes: reservation.bytes, at: Date.now() };
    return true;
  }

  /** The whole body is here, so it keeps its room until it is released. */
  finish(reservation: Reservation): void {
    if (this.#unfinished.delete(reservation)) this.#overhead.giveBack(reservation.overheadBytes);
  }

  /** From now on its app decides how long the body stays, so it can be evicted again. */
  startForwarding(reservation: Reservation): void {
    if (reservation.bytes > SMALL_BYTES) this.#forwarding.set(reservation, Date.now());
  }

  release(reservation: Reservation): void {
    this.finish(reservation);
    this.#forwarding.delete(reservation);
    this.#bodies.giveBack(reservation.bytes);
    reservation.bytes = 0;
    this.unreserve(reservation);
  }

  /** Whether the tunnel has no room for this body until others, which will soon be done, are gone. */
  #mustWaitForOwn(newcomer: Reservation, bodyBytes: number): boolean {
    const now = Date.now();
    const moving = [...this.#reserving].filter(
      (other) =>
        other !== newcomer &&
        !other.isWaiting &&
        (!this.#unfinished.has(other) || now - other.progress.at < MOVING_MS),
    );
    return reservedBy(moving) + bodyBytes > TUNNEL_BYTES - KEPT_FOR_SMALL_BYTES;
  }

  /** Another body waits for the isolate's memory, perhaps in another tunnel. */
  #giveWay({ isUrgent }: Shortage): void {
    const now = Date.now();
    // An upload that holds little may be slow, as to end it would help nobody.
    for (const upload of this.#unfinished)
      if (upload.reservedBytes > SMALL_BYTES && stalledMs(upload, now) > GIVE_WAY_MS)
        this.#evict(upload);
    for (const [body, since] of this.#forwarding) if (now - since > SLOW_APP_MS) this.#evict(body);
    const mustGiveMore = isUrgent || reservedBy([...this.#reserving]) > TUNNEL_BYTES;
    const costliest = mustGiveMore && costliestOf(this.#unfinished, (each) => each.reservedBytes);
    if (costliest) this.#evict(costliest);
  }

  #evict(reservation: Reservation): void {
    this.release(reservation);
    reservation.onEvict();
  }

  /** A large body displaces only a stalled one, or two large ones would keep evicting each other. */
  #costliestBesides(newcomer: Reservation, isLarge: boolean): Reservation | undefined {
    const now = Date.now();
    const others = [...this.#unfinished].filter(
      (other) => other !== newcomer && (!isLarge || stalledMs(other, now) > STALL_MS),
    );
    return costliestOf(others, ({ bytes }) => bytes);
  }
}

const stalledMs = ({ isWaiting, progress }: Reservation, now: number): number =>
  isWaiting ? 0 : now - progress.at;

const reservedBy = (all: Reservation[]): number =>
  all.reduce((sum, { reservedBytes }) => sum + reservedBytes, 0);

/** Finds the upload that has held the most for the longest, which a trickle of bytes cannot hide. */
function costliestOf(
  uploads: Iterable<Reservation>,
  bytesOf: (upload: Reservation) => number,
): Reservation | undefined {
  const now = Date.now();
  let costliest: Reservation | undefined;
  let highestCost = 0;
  for (const upload of uploads) {
    const cost = bytesOf(upload) * (now - upload.startedAt + 1);
    if (cost <= highestCost) continue;
    costliest = upload;
    highestCost = cost;
  }
  return costliest;
}
