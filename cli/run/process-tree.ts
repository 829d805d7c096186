import { execFile } from "node:child_process";
import { readdir, readFile } from "node:fs/promises";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { pidtree } from "pidtree";

const TIMEOUT_MS = 5000;

/** Lists a process and its descendants. Returns undefined if this system cannot list them. */
export async function listTree(root: number): Promise<number[] | undefined> {
  const listed = await Promise.race([
    pidtree(root, { root: true }).catch(() => undefined),
    sleep(TIMEOUT_MS, undefined, { ref: false }),
  ]);
  return listed ?? (process.platform === "linux" ? treeFromProc(root) : undefined);
}

/** `pidtree` runs `ps`, which many containers lack. */
async function treeFromProc(root: number): Promise<number[] | undefined> {
  const names = await readdir("/proc").catch(() => undefined);
  if (!names) return undefined;
  const parents = new Map<number, number>();
  for (const name of names.filter((each) => /^\d+$/.test(each))) {
    const status = await readFile(`/proc/${name}/status`, "utf8").catch(() => "");
    parents.set(Number(name), Number(/^PPid:\s*(\d+)/m.exec(status)?.[1]));
  }
  const tree = new Set([root]);
  for (const member of tree)
    for (const [pid, parent] of parents) if (parent === member) tree.add(pid);
  return [...tree];
}

/** Has Windows end a process with its descendants, which it can find only while the root lives. */
export function killTreeOnWindows(root: number): Promise<boolean> {
  // A bare name would be looked up in the current directory first.
  const taskkill = join(process.env.SystemRoot ?? "C:\\Windows", "System32", "taskkill.exe");
  const options = { timeout: TIMEOUT_MS, windowsHide: true };
  return new Promise((resolve) => {
    execFile(taskkill, ["/pid", String(root), "/t", "/f"], options, (error) => resolve(!error));
  });
}
