import { SpentQuota } from "../api/edge-errors.ts";
import { spentQuotaFailure } from "../api/spent-quota.ts";
import { asFailure } from "../base/failure.ts";
import { userHome } from "../config/home.ts";
import type { Output, Style } from "../ui/output.ts";
import { printable } from "../ui/printable.ts";

export interface Outcome {
  /** A `note` is a fact about the platform, and neither good nor bad. */
  status: "ok" | "note" | "warn" | "fail" | "skip";
  detail: string;
  /** The code of a failure, for scripts. */
  code?: string;
  cure?: string;
}

export const ok = (detail: string): Outcome => ({ status: "ok", detail });
export const note = (detail: string): Outcome => ({ status: "note", detail });
export const skip = (detail: string): Outcome => ({ status: "skip", detail });
export const warn = (detail: string, cure: string): Outcome => ({ status: "warn", detail, cure });

const STYLES: Record<Outcome["status"], Style> = {
  ok: "green",
  note: "cyan",
  warn: "yellow",
  fail: "red",
  skip: "dim",
};
const NAME_WIDTH = 14;

/** Collects the results of the checks, removes secrets from them, and prints each as it arrives. */
export class Report {
  readonly checks: ({ name: string } & Outcome)[] = [];
  readonly #output: Output;
  readonly #secrets: string[] = [];

  constructor(output: Output) {
    this.#output = output;
  }

  get failures(): number {
    return this.checks.filter(({ status }) => status === "fail").length;
  }

  hideSecret(secret: string): void {
    if (secret) this.#secrets.push(secret);
  }

  /** Runs a check, which fails by throwing. Returns false if it failed. */
  async run(name: string, check: () => Outcome | Promise<Outcome>): Promise<boolean> {
    try {
      this.add(name, await check());
      return true;
    } catch (error) {
      const { code, message, advice } =
        error instanceof SpentQuota ? spentQuotaFailure(error.quota) : asFailure(error);
      this.add(name, { status: "fail", code, detail: message, cure: advice });
      return false;
    }
  }

  add(name: string, { detail, cure, ...rest }: Outcome): void {
    const check = {
      name,
      ...rest,
      detail: this.#scrubbed(detail),
      cure: cure && this.#scrubbed(cure),
    };
    this.checks.push(check);
    const output = this.#output;
    if (output.isJson) return;
    output.line(
      `${output.paint(STYLES[check.status], check.status.padEnd(4))}  ${name.padEnd(NAME_WIDTH)}${printable(check.detail)}`,
    );
    if (check.cure) output.line(`${" ".repeat(6 + NAME_WIDTH)}→ ${printable(check.cure)}`);
  }

  #scrubbed(text: string): string {
    const hidden = this.#secrets.reduce(
      (rest, secret) => rest.replaceAll(secret, "[secret]"),
      text,
    );
    return userHome().length > 1 ? hidden.replaceAll(userHome(), "~") : hidden;
  }
}
