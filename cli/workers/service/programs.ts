import { execFile } from "node:child_process";
import { codeOf, Failure, onOneLine } from "../../base/failure.ts";

const TIMEOUT_MS = 45_000;

export interface ProgramResult {
  isSuccess: boolean;
  stdout: string;
  /** The program's error output on one line, or the reason why it could not be run. */
  problem: string;
}

/** Never rejects, and uses no shell. */
export function tryProgram(
  program: string,
  args: string[],
  env?: NodeJS.ProcessEnv,
): Promise<ProgramResult> {
  return new Promise((resolve) => {
    execFile(program, args, { timeout: TIMEOUT_MS, env }, (error, stdout, stderr) => {
      const problem =
        codeOf(error) === "ENOENT"
          ? `${program} is not installed`
          : onOneLine(stderr.trim() || (error?.message ?? ""));
      resolve({ isSuccess: !error, stdout, problem });
    }).stdin?.end();
  });
}

export async function runProgram(program: string, args: string[]): Promise<void> {
  const { isSuccess, problem } = await tryProgram(program, args);
  if (!isSuccess)
    throw new Failure("service_failed", `${[program, ...args].join(" ")} failed: ${problem}`);
}
