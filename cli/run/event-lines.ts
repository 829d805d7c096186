import {
  describeAccess,
  describeRulesInForce,
  formatRule,
  type Protected,
} from "../../protocol/options/describe-protections.ts";
import type { ConnectionEvent, RefusedEvent } from "../agent/events.ts";
import type { Paint, Style } from "../ui/output.ts";
import { printable } from "../ui/printable.ts";
import type { RequestSummary } from "./status-store.ts";

/** Says who can reach the app, then lists each rule and where it comes from. */
export function ruleLines(tunnel: Protected): string[] {
  const rules = describeRulesInForce(tunnel).map((rule) => `  ${formatRule(rule)}`);
  return [`Access: ${describeAccess(tunnel)}`, ...rules].map((line) => printable(line));
}

const twoDigits = (value: number): string => String(value).padStart(2, "0");

/** `toTimeString` would also look up the zone's name, for each request. */
const clockTime = (time: Date): string =>
  `${twoDigits(time.getHours())}:${twoDigits(time.getMinutes())}:${twoDigits(time.getSeconds())}`;

/** A request's line needs this many columns in addition to its path. */
export const REQUEST_COLUMNS = 42;
export const MIN_PATH_WIDTH = 12;
const MAX_PATH_WIDTH = 60;
const PIPED_PATH_WIDTH = 40;
const METHOD_WIDTH = "OPTIONS".length;

/** The paths are padded to one width, so that the columns after them line up. */
export interface PathColumn {
  width: number;
  /** Whether a longer path is cut. If not, it moves the rest of its own line. */
  cuts: boolean;
}

/** A terminal's paths fit its width, less the `taken` columns. A file or a pipe gets them whole. */
export function logPathColumn(taken = 0): PathColumn {
  const { isTTY, columns } = process.stdout;
  if (!isTTY || !columns) return { width: PIPED_PATH_WIDTH, cuts: false };
  const room = columns - REQUEST_COLUMNS - taken;
  return { width: Math.max(MIN_PATH_WIDTH, Math.min(room, MAX_PATH_WIDTH)), cuts: true };
}

function pathCell(untrusted: string, { width, cuts }: PathColumn): string {
  const text = printable(untrusted);
  return cuts && text.length > width ? `${text.slice(0, width - 1)}…` : text.padEnd(width);
}

const numberCell = (number: number | undefined): string => (number ? `#${number}` : "").padEnd(5);

/** The columns that a refusal has in common with a request. */
export function refusedColumns(refused: RefusedEvent, paint: Paint, column: PathColumn): string {
  const { time, count, number, method, path, status } = refused;
  const isOne = count === 1;
  return [
    paint("dim", clockTime(time)),
    paint("dim", numberCell(isOne ? number : undefined)),
    isOne
      ? `${printable(method).padEnd(METHOD_WIDTH)}  ${pathCell(path, column)}`
      : `${count} more requests`.padEnd(METHOD_WIDTH + 2 + column.width),
    paint(statusStyle(status), String(status)),
  ].join("  ");
}

/** The edge also answers handshakes, and their cause says so itself. */
export const refusalCause = ({ status, cause }: RefusedEvent, label: string): string =>
  (status < 300 ? "" : `${label}: `) + printable(cause);

export const refusalSource = ({ count, address }: RefusedEvent): string =>
  printable(`${count > 1 ? "the last " : ""}from ${address}`);

export function refusedLine(refused: RefusedEvent, paint: Paint, column: PathColumn): string {
  return [
    refusedColumns(refused, paint, column),
    paint("yellow", refusalCause(refused, "Refused by the edge")),
    paint("dim", refusalSource(refused)),
  ].join("  ");
}

export function requestLine(
  request: RequestSummary,
  paint: Paint,
  column = logPathColumn(),
): string {
  const { time, number, method, path, status, durationMs, error } = request;
  const columns = [
    paint("dim", clockTime(time)),
    paint("dim", numberCell(number)),
    printable(method).padEnd(METHOD_WIDTH),
    pathCell(path, column),
    paint(statusStyle(status), String(status ?? "---")),
    paint("dim", `${durationMs} ms`.padStart(8)),
  ];
  if (error) columns.push(paint("red", printable(error.message)));
  return columns.join("  ");
}

export function connectionLine(
  { time, number, address, user, error }: ConnectionEvent,
  paint: Paint,
): string {
  return [
    paint("dim", clockTime(time)),
    paint("dim", numberCell(number)),
    printable(user ? `${user} from ${address}` : address),
    error ? paint("red", printable(error.message)) : paint("green", "connected"),
  ].join("  ");
}

export function statusStyle(status: number | null): Style {
  if (status === null || status >= 500) return "red";
  if (status >= 400) return "yellow";
  return status >= 300 ? "cyan" : "green";
}
