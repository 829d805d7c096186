import { Agent } from "node:http";
import { TestEdge } from "../../test/harness/edge.ts";
import { FaultyLink } from "../../test/harness/faulty-link.ts";
import { startAgent } from "../contenders.ts";
import { type Figure, median, percentile } from "../figures.ts";
import { download, latencyMs, upload } from "../load.ts";

const FAR_ROUND_TRIP_MS = 100;
const NARROW = { roundTripMs: 20, bytesPerSecond: 50e6 / 8 };

/** The agent reaches the edge through a relay that delays, and visitors reach it directly. */
export async function distance(appPort: number): Promise<Figure[]> {
  await using edge = await TestEdge.start();
  return [...(await farLink(edge, appPort)), ...(await narrowLink(edge, appPort))];
}

async function farLink(edge: TestEdge, appPort: number): Promise<Figure[]> {
  await using link = await FaultyLink.to(edge.port, { roundTripMs: FAR_ROUND_TRIP_MS });
  await using tunnel = await startAgent(edge, appPort, "far", link.port);
  const trips = median(await latenciesWhile(tunnel.url, (count) => count < 20)) / FAR_ROUND_TRIP_MS;
  return [
    {
      measure: "100 ms link: a small request",
      value: trips,
      unit: "round trips",
      target: { atMost: 1.2 },
    },
    {
      measure: "100 ms link: download",
      value: await download(tunnel.url, 128),
      unit: "MB/s",
      target: { atLeast: 25 },
    },
    { measure: "100 ms link: upload", value: await upload(tunnel.url, 128), unit: "MB/s" },
  ];
}

async function narrowLink(edge: TestEdge, appPort: number): Promise<Figure[]> {
  await using link = await FaultyLink.to(edge.port, NARROW);
  await using tunnel = await startAgent(edge, appPort, "narrow", link.port);
  const idle = await latenciesWhile(tunnel.url, (count) => count < 200);
  let isDownloading = true;
  const [speed, busy] = await Promise.all([
    download(tunnel.url, 96).finally(() => (isDownloading = false)),
    latenciesWhile(tunnel.url, () => isDownloading),
  ]);
  const addedMs = percentile(busy, 0.99) - percentile(idle, 0.99);
  return [
    {
      measure: "50 Mbit/s link: small-request p99 added by a download",
      value: addedMs,
      unit: "ms",
      target: { atMost: 100 },
    },
    { measure: "50 Mbit/s link: that download", value: speed * 8, unit: "Mbit/s" },
  ];
}

async function latenciesWhile(url: string, goesOn: (count: number) => boolean): Promise<number[]> {
  const agent = new Agent({ keepAlive: true });
  const latencies: number[] = [];
  while (goesOn(latencies.length)) latencies.push(await latencyMs(url, agent));
  agent.destroy();
  return latencies;
}
