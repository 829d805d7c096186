/** Waits for `work`, and calls `stop` for each Ctrl-C or SIGTERM meanwhile. */
export async function untilSignalled<Result>(
  stop: () => void,
  work: Promise<Result>,
): Promise<Result> {
  process.on("SIGINT", stop).on("SIGTERM", stop);
  try {
    return await work;
  } finally {
    process.off("SIGINT", stop).off("SIGTERM", stop);
  }
}
