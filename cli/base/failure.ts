/** An error for the user: what happened and, as `advice`, what to do about it. */
export class Failure extends Error {
  override name = "Failure";
  /** Scripts read this under `--json`. */
  readonly code: string;
  readonly advice: string | undefined;

  constructor(code: string, message: string, advice?: string, options?: ErrorOptions) {
    super(message, options);
    this.code = code;
    this.advice = advice;
  }
}

export function messageOf(error: unknown): string {
  // Node throws this for a host with several addresses, and it has no message of its own.
  if (error instanceof AggregateError) return error.errors.map(messageOf).join(", ");
  return error instanceof Error ? error.message.trim() : String(error);
}

/** Joins the lines of another program's message, which would be printed with `\u000a` between. */
export const onOneLine = (text: string): string =>
  text
    .trim()
    .split(/[\r\n]+/)
    .map((line) => line.trim())
    .join(" ");

/** Joins the message and the advice on one line. */
export const explain = ({ message, advice }: Failure): string =>
  advice ? `${message} ${advice}` : message;

export function asFailure(error: unknown): Failure {
  if (error instanceof Failure) return error;
  // Parts of the CLI are loaded when first needed, and an update replaces them.
  const advice =
    codeOf(error) === "ERR_MODULE_NOT_FOUND"
      ? "If Tunnel was updated meanwhile, start this command again."
      : undefined;
  return new Failure("internal", onOneLine(messageOf(error)), advice, { cause: error });
}

/** The code of a system error, such as `ENOENT`. */
export function codeOf(error: unknown): string | undefined {
  return error instanceof Error && "code" in error ? String(error.code) : undefined;
}
