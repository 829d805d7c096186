import { InvalidArgumentError } from "commander";

// Parsers for option values. Commander puts the option's name before their complaints.

export function integerFrom(min: number, max: number): (text: string) => number {
  return (text) => {
    const value = /^\d+$/.test(text.trim()) ? Number(text) : NaN;
    if (value >= min && value <= max) return value;
    throw new InvalidArgumentError(`Give a whole number from ${min} to ${max}.`);
  };
}

function quantity(text: string, units: Record<string, number>): number | undefined {
  const [, amount, unit = ""] = /^(\d+(?:\.\d+)?) ?([a-z]*)$/.exec(text.trim().toLowerCase()) ?? [];
  const factor = Object.hasOwn(units, unit) ? units[unit] : undefined;
  return amount === undefined || factor === undefined
    ? undefined
    : Math.round(Number(amount) * factor);
}

const MS_PER_UNIT = { "": 1000, ms: 1, s: 1000, m: 60_000, h: 3_600_000, d: 86_400_000 };

/** Milliseconds. A bare number counts seconds. */
export function durationUpTo(max: `${number}${"h" | "d"}`): (text: string) => number {
  return (text) => {
    const ms = quantity(text, MS_PER_UNIT);
    if (ms && ms <= (quantity(max, MS_PER_UNIT) ?? 0)) return ms;
    throw new InvalidArgumentError(`Give a duration such as 90s or 5m, up to ${max}.`);
  };
}

const BYTES_PER_UNIT = {
  "": 1,
  b: 1,
  kb: 1e3,
  mb: 1e6,
  gb: 1e9,
  kib: 2 ** 10,
  mib: 2 ** 20,
  gib: 2 ** 30,
};

export function byteSize(text: string): number {
  const bytes = quantity(text, BYTES_PER_UNIT);
  if (bytes !== undefined && Number.isSafeInteger(bytes)) return bytes;
  throw new InvalidArgumentError("Give a size such as 500kB or 10MiB.");
}

export const repeated = (text: string, earlier: string[] = []): string[] => [...earlier, text];
