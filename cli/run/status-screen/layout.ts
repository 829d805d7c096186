import { countOf } from "../../../protocol/formats/sizes.ts";
import { summariseAccess } from "../../../protocol/options/describe-protections.ts";
import type { Access } from "../../../protocol/rule-sources.ts";
import type { Paint, Style } from "../../ui/output.ts";
import { printable } from "../../ui/printable.ts";
import { wrapAdvice } from "../../ui/wrap-words.ts";
import { ruleLines } from "../event-lines.ts";
import type { StatusStore, TunnelView } from "../status-store.ts";
import { logLines } from "./log-lines.ts";

/** A pane needs a heading, an address, and one line of requests. */
const MIN_PANE_ROWS = 3;

const STATE_STYLES: Record<TunnelView["state"], Style> = {
  connecting: "yellow",
  online: "green",
  reconnecting: "yellow",
  failed: "red",
};

const ACCESS_STYLES: Record<Access, Style> = {
  open: "yellow",
  partly_open: "yellow",
  protected: "green",
};

export interface Screen {
  rows: number;
  columns: number;
  selected: number;
  isZoomed: boolean;
  fileName: string;
  paint: Paint;
}

/** Returns exactly `rows` lines. A line that is wider than the screen is cut when it is drawn. */
export function layOut(statusStore: StatusStore, screen: Screen): string[] {
  const { tunnels } = statusStore;
  const status = statusLines(statusStore, screen);
  const room = Math.max(0, screen.rows - status.length);
  const count = Math.min(
    tunnels.length,
    screen.isZoomed ? 1 : Math.max(1, Math.floor(room / MIN_PANE_ROWS)),
  );
  const first = Math.max(
    0,
    Math.min(screen.selected - Math.floor(count / 2), tunnels.length - count),
  );

  const panes = tunnels.slice(first, first + count).flatMap((view, index) => {
    const rows = Math.floor(room / count) + (index < room % count ? 1 : 0);
    return fill(
      pane(view, first + index === screen.selected && tunnels.length > 1, rows, screen),
      rows,
    );
  });
  return [
    ...fill(tunnels.length > 0 ? panes : [`${screen.fileName} has no tunnels.`], room),
    ...status,
  ].slice(-screen.rows);
}

const warningsOf = ({ state, warnings }: TunnelView): string[] =>
  state === "failed" ? [] : warnings;

function pane(view: TunnelView, isSelected: boolean, rows: number, screen: Screen): string[] {
  const { paint, columns, isZoomed } = screen;
  const indented = (style: Style, text: string, maxLines: number): string[] =>
    wrap(printable(text), columns - 2, maxLines).map((line) => `  ${paint(style, line)}`);
  const noteStyle =
    view.state === "failed" ? "red" : view.note?.startsWith("tunnel ") ? "dim" : "yellow";
  const lines = [
    `${isSelected ? paint("cyan", "▸") : " "} ${heading(view, paint)}`,
    `  ${view.url ? paint("cyan", printable(view.url)) : "…"} → ${view.target}`,
    ...warningsOf(view).flatMap((warning) => indented("red", warning, isZoomed ? 6 : 3)),
    ...indented(noteStyle, view.note ?? "", Math.max(2, rows - (view.state === "online" ? 5 : 2))),
  ];
  // The heading sums the rules up, so they are listed only if they leave room for the log.
  const rules = view.state === "online" && view.rules ? ruleLines(view.rules) : [];
  if (rules.length > 1 && (isZoomed || lines.length + rules.length <= rows / 2 + 2))
    lines.push(...rules.map((line) => `  ${paint("dim", line)}`));
  // A blank line separates the panes if there is room for it.
  const room = rows - lines.length - (rows > lines.length + 2 ? 1 : 0);
  const log = logLines(view.log, { rows: room, columns: columns - 2, paint });
  return [...lines, ...log.map((line) => `  ${line}`)];
}

function heading(view: TunnelView, paint: Paint): string {
  const { name, state, target, protocol, rules, requestCount, refusedCount } = view;
  const count = countOf(requestCount, /^(tcp|udp|p2p):/.test(target) ? "connection" : "request");
  const refused = refusedCount > 0 ? `, ${refusedCount.toLocaleString("en")} refused` : "";
  return [
    paint("bold", printable(name)),
    paint(STATE_STYLES[state], `● ${state}`),
    ...(state === "online" && rules
      ? [paint(ACCESS_STYLES[rules.access], summariseAccess({ ...rules, protocol }))]
      : []),
    paint("dim", count + refused),
  ].join("  ");
}

function statusLines(
  { tunnels, reloadError, reloadedAt }: StatusStore,
  { paint, columns, fileName, isZoomed, selected }: Screen,
): string[] {
  const position =
    tunnels.length > 1
      ? `↑↓ ${selected + 1}/${tunnels.length} · enter ${isZoomed ? "back" : "zoom"} · `
      : "";
  const isLocal = tunnels.some(({ url }) => url?.startsWith("http:"));
  const file = reloadedAt
    ? `reloaded ${reloadedAt.toTimeString().slice(0, 8)}`
    : `watching ${printable(fileName)}`;
  // A tunnel's own pane may be out of sight.
  const warned = tunnels.filter((view) => tunnels.length > 1 && warningsOf(view).length > 0);
  const names = printable(warned.map(({ name }) => name).join(", "));
  return [
    ...(names ? [paint("red", `See the warning about the rules of: ${names}`)] : []),
    ...wrap(printable(reloadError ?? ""), columns, 3).map((line) => paint("red", line)),
    paint("dim", `${position}q quit · ${file}${isLocal ? " · this machine only" : ""}`),
  ];
}

function wrap(text: string, width: number, maxLines: number): string[] {
  return wrapAdvice(text, width).slice(0, maxLines);
}

function fill(lines: string[], rows: number): string[] {
  return Array.from({ length: rows }, (_, index) => lines[index] ?? "");
}
