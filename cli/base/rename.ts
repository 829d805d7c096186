import fs from "stubborn-fs";

/** Windows refuses a rename while a virus scanner, an indexer or a reader has the file open. */
const RETRIES = { timeout: process.platform === "win32" ? 5000 : 0, interval: 50 };

export const rename: (from: string, to: string) => Promise<void> = fs.retry.rename(RETRIES);
export const renameSync: (from: string, to: string) => void = fs.retry.renameSync(RETRIES);
