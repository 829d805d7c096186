import { execFile } from "node:child_process";
import { readdir, readFile } from "node:fs/promises";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { promisify } from "node:util";
import { pidtree } from "pidtree";

const TIMEOUT_MS = 5000;

/** Lists a process and its descendants. Returns undefined if this system cannot list them. */
export async function listTree(root: number): Promise<number[] | undefined> {
  const read = process.platform === "win32" ? parentsFromWmic : parentsFromProc;
  const parents = await read().catch(() => undefined);
  if (!parents?.has(process.pid)) {
    const listed = pidtree(root, { root: true }).catch(() => undefined);
    return Promise.race([listed, sleep(TIMEOUT_MS, undefined, { ref: false })]);
  }
  const tree = new Set([root]);
  for (const member of tree)
    for (const [pid, parent] of parents) if (parent === member) tree.add(pid);
  return [...tree];
}

/** This goes before `pidtree`, because that runs `ps`, which many containers lack. */
async function parentsFromProc(): Promise<Map<number, number>> {
  const parents = new Map<number, number>();
  for (const name of (await readdir("/proc")).filter((each) => /^\d+$/.test(each))) {
    const status = await readFile(`/proc/${name}/status`, "utf8").catch(() => "");
    parents.set(Number(name), Number(/^PPid:\s*(\d+)/m.exec(status)?.[1]));
  }
  return parents;
}

/** This goes before `pidtree`, because that misreads a `wmic` that answers in UTF-16. */
async function parentsFromWmic(): Promise<Map<number, number>> {
  const table = await runSystemTool("wbem/wmic.exe", [
    "process",
    "get",
    "ParentProcessId,ProcessId",
  ]);
  const rows = table.replaceAll("\0", "").matchAll(/^(\d+) +(\d+)/gm);
  return new Map(Array.from(rows, ([, parent, pid]) => [Number(pid), Number(parent)]));
}

/** Has Windows end a process with its descendants, which it can find only while the root lives. */
export function killTreeOnWindows(root: number): Promise<boolean> {
  return runSystemTool("taskkill.exe", ["/pid", String(root), "/t", "/f"]).then(
    () => true,
    () => false,
  );
}

/** It uses a full path, because Windows looks for a bare name in the current directory first. */
async function runSystemTool(name: string, args: string[]): Promise<string> {
  const path = join(process.env.SystemRoot ?? "C:\\Windows", "System32", name);
  const { stdout } = await promisify(execFile)(path, args, { timeout: TIMEOUT_MS });
  return stdout;
}
