import { randomUUID } from "node:crypto";
import { setTimeout as sleep } from "node:timers/promises";
import type { Contender } from "./contenders.ts";
import { median, percentile } from "./figures.ts";
import {
  download,
  downloadText,
  measurePostRate,
  measureRate,
  upload,
  uploadText,
} from "./load.ts";
import { timeRequests } from "./one-connection.ts";
import { cpuMicroseconds } from "./processes.ts";

/** The GETs come first, and the runtime needs this long to compile the code that both share. */
const WARM_UP_SECONDS = { GET: 8, POST: 3 };
/** A burst is short, so that the history can keep all of it until it is checked. */
const BURST_SECONDS = 2;
const BURSTS = 2;
/** The edge stores its last batch of history just after a burst, which is part of the cost. */
const SETTLING_MS = 200;
const LONE_WARM_UP = 500;
const LONE_REQUESTS = 3000;
const TRANSFER_WARM_UP_MIB = 32;
const TRANSFER_MIB = 128;

export const UNITS = {
  "1 KiB GETs": "req/s",
  "1 KiB POSTs": "req/s",
  "edge's CPU for a GET": "µs",
  "edge's CPU for a POST": "µs",
  "agent's CPU for a GET": "µs",
  "agent's CPU for a POST": "µs",
  "one connection, median": "ms",
  "one connection, p99": "ms",
  "one connection, p99 ÷ median": "×",
  "random download": "MB/s",
  "random upload": "MB/s",
  "text download": "MB/s",
  "text upload": "MB/s",
};
export type Quantity = keyof typeof UNITS;
type Results = Partial<Record<Quantity, number>>;

export const WORKLOADS = {
  get: (contender) => smallRequests(contender, "GET"),
  post: (contender) => smallRequests(contender, "POST"),
  latency: oneConnection,
  bulk: transfers,
  text: async ({ url }) => ({ "text download": await downloadText(url, TRANSFER_MIB) }),
} satisfies Record<string, (contender: Contender) => Promise<Results>>;
export type Workload = keyof typeof WORKLOADS;

/** A path of its own tells a run's requests from all others in the history. */
const newPath = (): string => `/${randomUUID().slice(0, 8)}`;

async function smallRequests(contender: Contender, method: "GET" | "POST"): Promise<Results> {
  const { url, edgePid, agentPid } = contender;
  const send = method === "GET" ? measureRate : measurePostRate;
  await send(url, WARM_UP_SECONDS[method]);
  await sleep(SETTLING_MS);

  const total = { requests: 0, perSecond: 0, edge: 0, agent: 0 };
  for (let burst = 0; burst < BURSTS; burst++) {
    const path = newPath();
    const [edgeCpu, agentCpu] = [startCpuCount(edgePid), startCpuCount(agentPid)];
    const { requests, perSecond } = await send(url + path, BURST_SECONDS);
    await sleep(SETTLING_MS);
    total.requests += requests;
    total.perSecond += perSecond;
    total.edge += edgeCpu();
    total.agent += agentCpu();
    await contender.assertRecorded?.(path, requests);
  }

  const results: Results = {};
  results[`1 KiB ${method}s`] = total.perSecond / BURSTS;
  if (edgePid) results[`edge's CPU for a ${method}`] = total.edge / total.requests;
  if (agentPid) results[`agent's CPU for a ${method}`] = total.agent / total.requests;
  return results;
}

/** Returns a function that gives the microseconds that the process has used since this call. */
function startCpuCount(pid: number | undefined): () => number {
  if (!pid) return () => 0;
  const before = cpuMicroseconds(pid);
  return () => cpuMicroseconds(pid) - before;
}

async function transfers({ url }: Contender): Promise<Results> {
  await download(url, TRANSFER_WARM_UP_MIB);
  await upload(url, TRANSFER_WARM_UP_MIB);
  return {
    "random download": await download(url, TRANSFER_MIB),
    "random upload": await upload(url, TRANSFER_MIB),
    "text upload": await uploadText(url, TRANSFER_MIB),
  };
}

async function oneConnection(contender: Contender): Promise<Results> {
  const path = newPath();
  const all = await timeRequests(contender.url + path, LONE_WARM_UP + LONE_REQUESTS);
  await contender.assertRecorded?.(path, all.length);
  const times = all.slice(LONE_WARM_UP);
  const [usual, slow] = [median(times), percentile(times, 0.99)];
  return {
    "one connection, median": usual,
    "one connection, p99": slow,
    "one connection, p99 ÷ median": slow / usual,
  };
}
