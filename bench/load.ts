import assert from "node:assert/strict";
import { writeFile } from "node:fs/promises";
import type { Agent } from "node:http";
import { join } from "node:path";
import { scratchDirectory } from "../test/harness/scratch.ts";
import { visit } from "../test/harness/visitor.ts";
import { median } from "./figures.ts";
import { mebibytesOf, randomBlock, textBlock } from "./payloads.ts";
import { run } from "./processes.ts";

const MIB = 2 ** 20;
const PAIRED_ROUNDS = 9;

/** Returns the arguments that make a tool connect to loopback, and name the tunnel in `Host`. */
function loopbackArguments(url: string): string[] {
  const { host, port, pathname } = new URL(url);
  return ["-H", `Host: ${host}`, `http://127.0.0.1:${port}${pathname}`];
}

interface Rate {
  requests: number;
  perSecond: number;
}

export function measureRate(url: string, seconds: number, header?: string): Promise<Rate> {
  return wrk(url, seconds, header ? ["-H", header] : []);
}

export function measurePostRate(url: string, seconds: number): Promise<Rate> {
  return wrk(url, seconds, ["--script", join(import.meta.dirname, "post.lua")]);
}

/** Requests small responses on 32 connections. Failed requests do not count towards the rate. */
async function wrk(url: string, seconds: number, args: string[]): Promise<Rate> {
  const report = await run("wrk", [
    "-t1",
    "-c32",
    `-d${seconds}s`,
    "--timeout",
    "10s",
    ...args,
    ...loopbackArguments(url),
  ]);
  const count = (pattern: RegExp): number => Number(pattern.exec(report)?.[1] ?? 0);
  const all = count(/(\d+) requests in/);
  const requests = all - count(/Non-2xx or 3xx responses: (\d+)/);
  return { requests, perSecond: (count(/Requests\/sec:\s*([\d.]+)/) * requests) / all };
}

/**
 * Returns how much slower `other` is, in per cent, as the median of alternating rounds. Only
 * `other` gets `header`.
 */
export async function fallInRate(base: string, other: string, header?: string): Promise<number> {
  const ratios: number[] = [];
  for (let round = 0; round <= PAIRED_ROUNDS; round++) {
    ratios.push(
      (await measureRate(other, 2, header)).perSecond / (await measureRate(base, 2)).perSecond,
    );
  }
  // The first round warms up.
  return (1 - median(ratios.slice(1))) * 100;
}

/** Downloads random bytes, and returns the speed in MB/s. */
export function download(url: string, mebibytes: number, curlArgs: string[] = []): Promise<number> {
  return timeDownload(`${url}/download/${mebibytes}`, mebibytes, curlArgs);
}

/** Downloads JavaScript, and returns the speed in MB/s. */
export function downloadText(url: string, mebibytes: number): Promise<number> {
  return timeDownload(`${url}/text/${mebibytes}`, mebibytes, []);
}

async function timeDownload(url: string, mebibytes: number, curlArgs: string[]): Promise<number> {
  const output = ["-o", "/dev/null", "-w", "%{size_download} %{time_total}"];
  const report = await curl([...output, ...curlArgs, ...loopbackArguments(url)]);
  return checkedRate(report, mebibytes);
}

/** Uploads random bytes, and returns the speed in MB/s. `appBytesPerMs` makes the app a slow reader. */
export function upload(url: string, mebibytes: number, appBytesPerMs = Infinity): Promise<number> {
  return timeUpload(`${url}/upload/${appBytesPerMs}`, randomBlock(), mebibytes);
}

/** Uploads JavaScript, and returns the speed in MB/s. */
export function uploadText(url: string, mebibytes: number): Promise<number> {
  return timeUpload(`${url}/upload`, textBlock(), mebibytes);
}

async function timeUpload(url: string, block: Buffer, mebibytes: number): Promise<number> {
  using folder = scratchDirectory();
  const file = join(folder.path, "upload");
  await writeFile(file, mebibytesOf(block, mebibytes));
  const input = ["-T", file, "-H", "Expect:", "-w", " %{time_total}"];
  return checkedRate(await curl([...input, ...loopbackArguments(url)]), mebibytes);
}

const curl = (args: string[]): Promise<string> => run("curl", ["-sSf", "--noproxy", "*", ...args]);

function checkedRate(report: string, mebibytes: number): number {
  const [bytes = 0, seconds = 0] = report.split(" ").map(Number);
  assert.equal(bytes, mebibytes * MIB, "the transfer was incomplete");
  return bytes / 1e6 / seconds;
}

export async function latencyMs(url: string, agent?: Agent): Promise<number> {
  const startedAt = performance.now();
  assert.equal((await visit(url, { agent })).status, 200);
  return performance.now() - startedAt;
}
