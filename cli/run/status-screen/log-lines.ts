import { describeAccess } from "../../../protocol/options/describe-protections.ts";
import type { Paint, Style } from "../../ui/output.ts";
import { printable } from "../../ui/printable.ts";
import { wrapAdvice } from "../../ui/wrap-words.ts";
import {
  connectionLine,
  MIN_PATH_WIDTH,
  type PathColumn,
  refusalCause,
  refusalSource,
  refusedColumns,
  REQUEST_COLUMNS,
  requestLine,
} from "../event-lines.ts";
import type { LogEntry } from "../status-store.ts";

const TIME_WIDTH = "00:00:00  ".length;
const DURATION_WIDTH = "  99999 ms".length;

interface Area {
  rows: number;
  columns: number;
  paint: Paint;
}

/** Returns the last lines of a tunnel's log. A text that does not fit carries on below. */
export function logLines(log: LogEntry[], area: Area): string[] {
  if (area.rows <= 0) return [];
  const entries = log.slice(-area.rows);
  const longest = Math.max(...entries.map((entry) => ("path" in entry ? entry.path.length : 0)));
  const width = Math.max(MIN_PATH_WIDTH, Math.min(longest, area.columns - REQUEST_COLUMNS));

  const lines: string[] = [];
  for (const entry of entries.toReversed()) {
    const own = entryLines(entry, { width, cuts: true }, area);
    if (lines.length > 0 && lines.length + own.length > area.rows) break;
    lines.unshift(...own.slice(0, area.rows));
  }
  return lines;
}

function entryLines(entry: LogEntry, column: PathColumn, { columns, paint }: Area): string[] {
  const wrapped = (style: Style, text: string): string[] =>
    wrapAdvice(text, columns - TIME_WIDTH).map((line) => paint(style, line));
  const indented = (line: string): string => " ".repeat(TIME_WIDTH) + line;
  const room = columns - REQUEST_COLUMNS - column.width;

  if (entry.event === "connection") return [connectionLine(entry, paint)];
  if (entry.event === "request") {
    const problem = printable(entry.error?.message ?? "");
    if (problem.length <= room - 2) return [requestLine(entry, paint, column)];
    const line = requestLine({ ...entry, error: undefined }, paint, column);
    return [line, ...wrapped("red", problem).map(indented)];
  }
  if (entry.event === "refused") {
    const line = refusedColumns(entry, paint, column);
    const [cause, source] = [refusalCause(entry, "Refused"), refusalSource(entry)];
    const text = `${cause}  ${source}`;
    if (text.length > room + DURATION_WIDTH - 2)
      return [line, ...wrapped("yellow", text).map(indented)];
    return [`${line}  ${paint("yellow", cause)}  ${paint("dim", source)}`];
  }
  const text =
    entry.event === "inbox"
      ? entry.message
      : `The rules have changed. Access: ${describeAccess(entry)}`;
  const [first = "", ...rest] = wrapped("yellow", printable(text));
  const time = paint("dim", entry.time.toTimeString().slice(0, 8));
  return [`${time}  ${first}`, ...rest.map(indented)];
}
