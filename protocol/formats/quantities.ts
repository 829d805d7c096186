import { DAY_MS, HOUR_MS, KiB, MiB, MINUTE_MS } from "../limits.ts";

// Numbers as people type them: 600, 90s, 10MiB.

/** A duration is held in milliseconds, and a size in bytes. */
export type Quantity = "integer" | "duration" | "size";

export interface Bounds {
  min: number;
  max: number;
}

/** A bare number counts seconds. */
const MS_PER_UNIT = {
  "": 1000,
  ms: 1,
  s: 1000,
  m: MINUTE_MS,
  h: HOUR_MS,
  d: DAY_MS,
  w: 7 * DAY_MS,
};
const BYTES_PER_UNIT = { GiB: 1024 * MiB, GB: 1e9, MiB, MB: 1e6, KiB, kB: 1e3, B: 1, "": 1 };

function parseAmount(text: string, units: Record<string, number>): number {
  const [, amount, unit] = /^(\d+(?:\.\d+)?) ?([a-z]*)$/.exec(text.trim().toLowerCase()) ?? [];
  const [, factor] = Object.entries(units).find(([name]) => name.toLowerCase() === unit) ?? [];
  return Math.round(Number(amount) * Number(factor));
}

/** Returns NaN if the text is not such a quantity. */
export function parseQuantity(quantity: Quantity, text: string): number {
  if (quantity === "integer") return /^\d+$/.test(text.trim()) ? Number(text) : NaN;
  return parseAmount(text, quantity === "duration" ? MS_PER_UNIT : BYTES_PER_UNIT);
}

/** It never rounds, so `parseQuantity` reads the same value back. */
export function formatQuantity(quantity: Quantity, value: number): string {
  if (quantity === "integer") return String(value);
  return quantity === "duration" ? formatDuration(value) : formatSize(value);
}

const isMultiple = (value: number, factor: number): boolean => value > 0 && value % factor === 0;

function formatDuration(ms: number): string {
  if (ms > DAY_MS && isMultiple(ms, DAY_MS)) return `${ms / DAY_MS}d`;
  if (isMultiple(ms, HOUR_MS)) return `${ms / HOUR_MS}h`;
  return isMultiple(ms, MINUTE_MS) ? `${ms / MINUTE_MS}m` : `${ms / 1000}s`;
}

function formatSize(bytes: number): string {
  const [unit, factor] = Object.entries(BYTES_PER_UNIT).find(([, each]) =>
    isMultiple(bytes, each),
  ) ?? ["B", 1];
  return `${bytes / factor}${unit}`;
}

/** Throws a RangeError that says what to type, if the text is not a quantity within the bounds. */
export function readQuantity(quantity: Quantity, text: string, { min, max }: Bounds): number {
  const value = parseQuantity(quantity, text);
  if (value >= min && value <= max) return value;
  const advice = {
    integer: `Give a whole number from ${min} to ${max}.`,
    duration: `Give a duration such as 90s or 5m, up to ${formatDuration(max)}.`,
    size: "Give a size such as 500kB or 10MiB.",
  };
  throw new RangeError(advice[quantity]);
}
