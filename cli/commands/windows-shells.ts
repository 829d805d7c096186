import { Failure } from "../base/failure.ts";
import { buildProgram, expandShorthand } from "./program.ts";

// Two shells on Windows change a command line before we see it. The usual advice would then tell
// users to type what they have just typed.

/** The options whose values can start with a slash without naming a file. */
const NOT_FILES = [
  "route",
  "inbox",
  "public-path",
  "verify",
  "path",
  "search",
  "password",
  "secret",
  "webhook-secret",
  "webhook-secret-env",
];

/** `/hooks` arrives as `C:/Program Files/Git/hooks`, and `stripe:/hooks` as `stripe;C:\…\hooks`. */
const CONVERTED = /^[A-Z]:\/|;[A-Z]:\\/;

/** Throws if Git Bash has turned a value into a Windows path. The original cannot be known. */
export function refuseConvertedPaths(words: string[], env = process.env): void {
  if (process.platform !== "win32" || !env.MSYSTEM) return;
  if (env.MSYS_NO_PATHCONV !== undefined || env.MSYS2_ARG_CONV_EXCL === "*") return;
  for (const name of NOT_FILES) {
    const flag = `--${name}`;
    const variable = `TUNNEL_${name.toUpperCase().replaceAll("-", "_")}`;
    if (valuesOf(flag, words).some((value) => CONVERTED.test(value))) throw converted(flag);
    if (CONVERTED.test(env[variable] ?? "")) throw converted(variable);
  }
}

function valuesOf(flag: string, words: string[]): string[] {
  return words.flatMap((word, index) => {
    if (word === flag) return words[index + 1] ?? [];
    return word.startsWith(`${flag}=`) ? word.slice(flag.length + 1) : [];
  });
}

/** The value is not shown, because it may hold a secret. */
const converted = (source: string): Failure =>
  new Failure(
    "converted_path",
    `Git Bash turned the value of ${source} into a Windows path.`,
    "Turn that off, and run the command again: export MSYS_NO_PATHCONV=1",
  );

/** PowerShell removes a bare `--` when it runs npm's `tunnel.ps1` or `npx.ps1`. */
export function withPowerShellAdvice(error: unknown, words: string[]): unknown {
  if (process.platform !== "win32" || words.includes("--")) return error;
  const isUsage = error instanceof Failure && ["usage", "invalid_target"].includes(error.code);
  if (!isUsage || !hasStrayCommand(words)) return error;
  const advice =
    'PowerShell removes a bare --. To run a command too, put it in quotes: tunnel http 3000 "--" npm run dev';
  return new Failure(error.code, error.message, advice);
}

/** Says whether `tunnel http` has more than a target before its first unknown option. */
function hasStrayCommand(words: string[]): boolean {
  const program = buildProgram();
  const [name, ...rest] = expandShorthand(words, program);
  const http = program.commands.find((command) => command.name() === "http");
  if (name !== "http" || !http) return false;
  try {
    const [first = "", second] = http.parseOptions(rest).operands;
    const needsNoTarget = Boolean(http.getOptionValue("port") ?? http.getOptionValue("route"));
    return second !== undefined || (needsNoTarget && /^[a-z][\w-]*$/i.test(first));
  } catch {
    // The error is about an option's value, and its advice is right.
    return false;
  }
}
