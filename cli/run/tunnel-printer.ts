import { renderUnicodeCompact } from "uqr";
import type { Guard } from "../../protocol/options/describe-rules.ts";
import type { AgentEvent, OnlineEvent, RulesInForce, RequestEvent } from "../agent/events.ts";
import { isFolderName, NO_TARGET } from "../agent/target.ts";
import { explain, type Failure } from "../base/failure.ts";
import { isLoopback } from "../base/loopback.ts";
import type { LogLevel, Output } from "../ui/output.ts";
import { printable } from "../ui/printable.ts";
import {
  connectionLine,
  logPathColumn,
  type PathColumn,
  refusedLine,
  requestLine,
  ruleLines,
} from "./event-lines.ts";
import { inspectionJson, inspectionLines } from "./inspection.ts";
import { safariHint } from "./safari-hint.ts";
import type { TunnelObserver } from "./tunnel-observer.ts";

export interface PrinterOptions {
  /** Whether each line starts with its tunnel's name, because there may be several. */
  isLabelled: boolean;
  qr?: boolean;
  /** The secret that was generated for a p2p tunnel, if the user gave none. */
  generatedSecret?: string;
}

const GUARD_WORDS: Record<Guard, string> = {
  password: "the password",
  login: "an allowed login",
  address: "an allowed address",
  certificate: "an allowed certificate",
};

interface Shown {
  inspects: boolean;
  banner?: string;
  rules?: string;
  lastFailure?: string;
}

/** Shows tunnels' events, as lines for people or as JSON. */
export class TunnelPrinter implements TunnelObserver {
  readonly #output: Output;
  readonly #options: PrinterOptions;
  readonly #tunnels = new Map<string, Shown>();

  constructor(output: Output, options: PrinterOptions) {
    this.#output = output;
    this.#options = options;
  }

  started(name: string, _target: string, inspects: boolean): void {
    this.#tunnels.set(name, { inspects });
  }

  event(name: string, event: AgentEvent): void {
    const shown = this.#tunnels.get(name) ?? { inspects: false };
    switch (event.event) {
      case "online":
        return this.#online(name, shown, event);
      case "request":
        if (this.#output.shows(event.error ? "warn" : "info")) this.#request(name, shown, event);
        return;
      case "refused":
        if (!this.#output.shows("warn")) return;
        if (this.#output.isJson) return this.#json(name, event);
        return this.#logLine(name, (column) => refusedLine(event, this.#output.paint, column));
      case "rules":
        this.#json(name, event);
        return this.#showRules(name, shown, event);
      case "connection":
        if (!this.#output.shows(event.error ? "warn" : "info")) return;
        if (this.#output.isJson) return this.#json(name, event);
        return this.#logLine(name, () => connectionLine(event, this.#output.paint));
      case "reconnecting": {
        const level = event.reason === shown.lastFailure ? "debug" : "warn";
        shown.lastFailure = event.reason;
        this.#json(name, event);
        return this.#log(
          name,
          level,
          [event.reason, event.advice, "Retrying…"].filter(Boolean).join(" "),
        );
      }
      case "inbox":
        this.#json(name, event);
        return this.#log(name, event.setAside > 0 ? "warn" : "info", event.message);
      case "hint":
        this.#json(name, event);
        return this.#log(name, "warn", event.message);
      case "debug":
        return this.#log(name, "debug", event.message);
    }
  }

  failed(name: string, failure: Failure): void {
    const { code, message, advice } = failure;
    this.#json(name, { event: "error", code, message, advice });
    this.#log(name, "error", explain(failure));
  }

  stopped(name: string): void {
    if (this.#tunnels.get(name)?.banner) this.#json(name, { event: "offline" });
    if (this.#options.isLabelled) this.#log(name, "info", "Stopped.");
    this.#tunnels.delete(name);
  }

  renamed(from: string, to: string): void {
    const shown = this.#tunnels.get(from);
    this.#tunnels.delete(from);
    if (shown) this.#tunnels.set(to, shown);
  }

  reloaded(failure: Failure | undefined): void {
    const output = this.#output;
    if (output.isJson)
      output.json(
        failure
          ? { event: "error", code: failure.code, message: failure.message }
          : { event: "reloaded" },
      );
    if (failure) output.log("error", `Not reloaded: ${failure.message}`);
    else output.log("info", "Reloaded.");
  }

  #online(name: string, shown: Shown, event: OnlineEvent): void {
    const output = this.#output;
    const banner = event.routes
      .map(
        (route) =>
          `${this.#label(name)}${output.paint("bold", printable(route.url))} → ${describeTarget(route)}`,
      )
      .join("\n");
    this.#json(name, { ...event, secret: this.#options.generatedSecret });
    shown.lastFailure = undefined;
    if (shown.banner === banner) {
      this.#log(name, "info", "Reconnected.");
      return this.#showRules(name, shown, event);
    }
    shown.banner = banner;

    if (this.#options.qr && !output.isJson)
      output.line(renderUnicodeCompact(event.url, { border: 2 }));
    if (!output.isJson) output.line(banner);
    this.#showRules(name, shown, event);
    if (event.connect) return this.#explainPeers(name, event, event.connect);
    if (isLoopback(new URL(event.url).hostname)) {
      this.#log(
        name,
        "warn",
        "This URL works on this machine only. For a public one, run: tunnel deploy",
      );
      const hint = safariHint(event.url);
      if (hint) this.#log(name, "info", hint);
    } else {
      const who = ["it", ...event.guards.map((guard) => GUARD_WORDS[guard])].join(" and ");
      this.#log(name, "info", `This URL is public: anyone who has ${who} can reach your app.`);
    }
    this.#log(name, "info", webhookNotes(event));
  }

  /** Prints the rules when they are first known, and whenever they have changed. */
  #showRules(name: string, shown: Shown, event: RulesInForce): void {
    const lines = ruleLines(event);
    const text = lines.join("\n");
    if (text === shown.rules) return;
    if (shown.rules !== undefined) this.#log(name, "info", "The tunnel's rules have changed.");
    shown.rules = text;
    for (const line of lines) this.#log(name, "info", line);
  }

  #explainPeers(name: string, event: OnlineEvent, command: string): void {
    const { generatedSecret } = this.#options;
    const needs = [
      ...(event.protocol === "p2p" ? ["the secret"] : []),
      ...event.guards.map((guard) => GUARD_WORDS[guard]),
    ];
    const who = needs.length > 0 ? `anyone who has ${needs.join(" and ")}` : "anyone";
    this.#log(
      name,
      "info",
      event.public
        ? `It is public: ${who} can connect.`
        : `It is private. Let someone else in with: tunnel grant add ${event.name} <user>`,
    );
    if (!event.public && event.guards.includes("login")) {
      const isDefault = event.rulesInForce.some(
        ({ source, rules }) => (source === "team" || source === "edge") && rules.requireLogin,
      );
      const advice = isDefault ? " To set that default aside, add --no-require-login." : "";
      this.#log(name, "info", `A required login keeps it private, even with --public.${advice}`);
    }
    if (this.#output.isJson) return;
    const secret = generatedSecret ? `TUNNEL_SECRET=${generatedSecret} ` : "";
    this.#output.line(`${this.#label(name)}Connect with: ${printable(secret + command)}`);
    if (generatedSecret)
      this.#log(
        name,
        "info",
        "That secret is new. To keep it next time, give it as TUNNEL_SECRET.",
      );
  }

  #request(name: string, { inspects }: Shown, { inspection, ...request }: RequestEvent): void {
    const output = this.#output;
    const detail = inspects ? inspection : undefined;
    if (output.isJson)
      return this.#json(name, { ...request, ...(detail && inspectionJson(detail)) });
    this.#logLine(name, (column) => requestLine(request, output.paint, column));
    if (detail) output.line(`${inspectionLines(detail).join("\n")}\n`);
  }

  /** The labels are padded, so that the columns of several tunnels line up. */
  #logLine(name: string, format: (column: PathColumn) => string): void {
    const width = Math.max(
      0,
      ...Array.from(this.#tunnels.keys(), (each) => this.#label(each).length),
    );
    const column = logPathColumn(width);
    // Whoever inspects requests needs their whole paths.
    if (this.#tunnels.get(name)?.inspects) column.cuts = false;
    this.#output.line(this.#label(name).padEnd(width) + format(column));
  }

  #json(tunnel: string, event: object): void {
    if (this.#output.isJson)
      this.#output.json(this.#options.isLabelled ? { ...event, tunnel } : event);
  }

  #log(name: string, level: LogLevel, message: string): void {
    this.#output.log(level, this.#label(name) + message);
  }

  #label(name: string): string {
    return this.#options.isLabelled ? `[${printable(name)}] ` : "";
  }
}

function webhookNotes({ hasHistory, inbox, verifies }: OnlineEvent): string {
  return [
    hasHistory
      ? "History is on (see tunnel inspect; --no-history turns it off)."
      : "History is off.",
    ...(inbox.length > 0 ? [`Inbox: ${inbox.join(", ")}.`] : []),
    ...(verifies.length > 0 ? [`Verifying: ${verifies.join(", ")}.`] : []),
  ].join(" ");
}

function describeTarget({ target, strips }: OnlineEvent["routes"][number]): string {
  if (target === NO_TARGET) return "404, unless a route matches";
  return strips && !isFolderName(target) ? `${target} (without ${strips})` : target;
}
