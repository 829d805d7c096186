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

function shortened(untrusted: string, maxLength: number): string {
  const text = printable(untrusted);
  return text.length > maxLength ? `${text.slice(0, maxLength - 1)}…` : text;
}

/** With `maxPathLength`, the line is shorter, to keep the cause visible on a narrow screen. */
export function refusedLine(refused: RefusedEvent, paint: Paint, maxPathLength?: number): string {
  const { time, count, number, method, path, address, status, cause } = refused;
  const request =
    count > 1
      ? [`${count} more requests`]
      : [printable(method), shortened(path, maxPathLength ?? Infinity)].filter(Boolean);
  // The edge also answers handshakes, and their cause says so itself.
  const label = status < 300 ? "" : `Refused${maxPathLength ? "" : " by the edge"}: `;
  return [
    paint("dim", clockTime(time)),
    ...(count === 1 && number ? [paint("dim", `#${number}`)] : []),
    ...request,
    paint(statusStyle(status), String(status)),
    paint("yellow", label + printable(cause)),
    paint("dim", printable(`${count > 1 ? "the last " : ""}from ${address}`)),
  ].join("  ");
}

/** `maxPathLength` keeps the status visible on a narrow screen. */
export function requestLine(
  request: RequestSummary,
  paint: Paint,
  maxPathLength = Infinity,
): string {
  const { time, number, method, path, status, durationMs, error } = request;
  const columns = [
    paint("dim", clockTime(time)),
    paint("dim", `#${number}`),
    printable(method),
    shortened(path, maxPathLength),
    paint(statusStyle(status), String(status ?? "---")),
    paint("dim", `${durationMs} ms`),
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
    paint("dim", `#${number}`),
    printable(user ? `${user} from ${address}` : address),
    error ? paint("red", printable(error.message)) : paint("green", "connected"),
  ].join("  ");
}

export function statusStyle(status: number | null): Style {
  if (status === null || status >= 500) return "red";
  if (status >= 400) return "yellow";
  return status >= 300 ? "cyan" : "green";
}
