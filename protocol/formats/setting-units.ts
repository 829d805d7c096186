import * as z from "zod";
import { Settings } from "../api/settings.ts";
import { DAY_MS } from "../limits.ts";
import { type Bounds, formatQuantity, parseQuantity } from "./quantities.ts";

// The API holds the edge's settings in bytes and days. People type 256MiB and 2w.

export type SettingUnit = "bytes" | "days";

/** The key's levels are separated by dots, and its last word is the unit. */
export function unitOfSetting(key: string): SettingUnit | undefined {
  if (!(schemaAt(key) instanceof z.ZodNumber)) return undefined;
  if (/(\.b|B)ytes$/.test(key)) return "bytes";
  return /(\.d|D)ays$/.test(key) ? "days" : undefined;
}

export function formatSetting(unit: SettingUnit, value: number): string {
  return unit === "bytes" ? formatQuantity("size", value) : `${value}d`;
}

/** Throws a RangeError that says what to type, if the text is not a value of this setting. */
export function readSetting(key: string, unit: SettingUnit, text: string): number {
  const value = unit === "bytes" ? parseQuantity("size", text) : parseDays(text);
  const { min, max } = boundsOf(key);
  if (Number.isInteger(value) && value >= min && value <= max) return value;
  const example = unit === "bytes" ? "a size such as 2MiB or 1GB" : "whole days, such as 30d or 2w";
  const range =
    max < Number.MAX_SAFE_INTEGER
      ? `, from ${formatSetting(unit, min)} to ${formatSetting(unit, max)}`
      : "";
  throw new RangeError(`Give ${example}${range}.`);
}

/** A bare number counts days here, and not seconds. */
function parseDays(text: string): number {
  const withUnit = text.trim().replace(/^([\d.]+)( ?days?)?$/i, "$1d");
  return parseQuantity("duration", withUnit) / DAY_MS;
}

function boundsOf(key: string): Bounds {
  const schema = schemaAt(key);
  const { minValue, maxValue } = schema instanceof z.ZodNumber ? schema : {};
  return { min: minValue ?? 0, max: maxValue ?? Number.MAX_SAFE_INTEGER };
}

function schemaAt(key: string): unknown {
  let schema: unknown = Settings;
  for (const name of key.split("."))
    schema = schema instanceof z.ZodObject ? unwrapped(schema.shape[name]) : undefined;
  return schema;
}

function unwrapped(schema: unknown): unknown {
  const isWrapper =
    schema instanceof z.ZodOptional ||
    schema instanceof z.ZodDefault ||
    schema instanceof z.ZodPrefault;
  return isWrapper ? unwrapped(schema.unwrap()) : schema;
}
