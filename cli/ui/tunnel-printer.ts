import { renderUnicodeCompact } from "uqr";
import type { AgentEvent, OnlineEvent, RequestEvent } from "../agent/events.ts";
import { isRouteFor, type Route } from "../agent/routes.ts";
import { formatTarget, type Target } from "../agent/target.ts";
import { isLoopback } from "../loopback.ts";
import { inspectionJson, inspectionLines } from "./inspection.ts";
import type { Output, Style } from "./output.ts";
import { printable } from "./printable.ts";

export interface PrinterOptions {
  target: Target;
  routes: Route[];
  qr: boolean;
}

/** Shows one tunnel's events, as lines for people or as JSON. */
export class TunnelPrinter {
  readonly #output: Output;
  readonly #options: PrinterOptions;
  #shownUrl: string | undefined;
  #lastSetback: string | undefined;

  constructor(output: Output, options: PrinterOptions) {
    this.#output = output;
    this.#options = options;
  }

  print(event: AgentEvent): void {
    const output = this.#output;
    switch (event.event) {
      case "online":
        if (output.isJson) output.json(event);
        return this.#online(event);
      case "request":
        if (output.shows(event.error ? "warn" : "info")) this.#request(event);
        return;
      case "reconnecting": {
        if (output.isJson) output.json(event);
        const level = event.reason === this.#lastSetback ? "debug" : "warn";
        this.#lastSetback = event.reason;
        return output.log(
          level,
          [event.reason, event.advice, "Retrying…"].filter(Boolean).join(" "),
        );
      }
      case "hint":
        if (output.isJson) output.json(event);
        return output.log("warn", event.message);
      case "debug":
        return output.log("debug", event.message);
    }
  }

  offline(): void {
    if (this.#output.isJson && this.#shownUrl) this.#output.json({ event: "offline" });
  }

  #online(tunnel: OnlineEvent): void {
    const output = this.#output;
    this.#lastSetback = undefined;
    if (this.#shownUrl === tunnel.url) return output.log("info", "Reconnected.");
    this.#shownUrl = tunnel.url;

    if (!output.isJson) {
      if (this.#options.qr) output.line(renderUnicodeCompact(tunnel.url, { border: 2 }));
      for (const [url, target] of this.#mappings(tunnel)) {
        output.line(`${output.paint("bold", printable(url))} → ${formatTarget(target)}`);
      }
    }
    if (isLoopback(new URL(tunnel.url).hostname)) {
      output.log(
        "warn",
        "This URL works on this machine only. For a public one, run: tunnel deploy",
      );
    } else {
      output.log("info", "This URL is public: anyone who has it can reach your app. Ctrl-C stops.");
    }
  }

  #mappings({ url, hostnames }: OnlineEvent): Map<string, Target> {
    const { target, routes } = this.#options;
    const mappings = new Map(hostnames.map((hostname) => [hostname.url, target]));
    for (const route of routes) {
      const named = hostnames.find(
        (each) => route.hostname && isRouteFor(route, each.name, each.url),
      );
      mappings.set((named?.url ?? url) + route.path, route.target);
    }
    return mappings;
  }

  #request({ inspection, ...request }: RequestEvent): void {
    const output = this.#output;
    if (output.isJson)
      return output.json({ ...request, ...(inspection && inspectionJson(inspection)) });

    const { paint } = output;
    const { time, number, method, path, status, durationMs, error } = request;
    const columns = [
      paint("dim", time.toTimeString().slice(0, 8)),
      paint("dim", `#${number}`),
      printable(method),
      printable(path),
      paint(statusStyle(status), String(status ?? "---")),
      paint("dim", `${durationMs} ms`),
    ];
    if (error) columns.push(paint("red", printable(error.message)));
    output.line(columns.join("  "));
    if (inspection) output.line(`${inspectionLines(inspection).join("\n")}\n`);
  }
}

function statusStyle(status: number | null): Style {
  if (status === null || status >= 500) return "red";
  if (status >= 400) return "yellow";
  return status >= 300 ? "cyan" : "green";
}
