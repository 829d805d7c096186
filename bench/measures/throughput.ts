import { TestEdge } from "../../test/harness/edge.ts";
import {
  type Contender,
  startAgentAtHome,
  startApp,
  startBareRelay,
  startFloor,
  startPipenet,
  startSsh,
  startTunnel,
} from "../contenders.ts";
import type { Figure } from "../figures.ts";
import { download } from "../load.ts";
import { chosen, inTurn, roundCount, Samples } from "../rounds.ts";
import { UNITS, type Workload, WORKLOADS } from "../workloads.ts";

const ROUNDS = 3;
const PLAIN = "tunnel --no-compress";
const HOME_DOWNLOAD = "random download at 20 Mbit/s";
const HOME_DOWNLOAD_MIB = 4;

interface Entry {
  start: (appPort: number) => Promise<Contender | undefined>;
  workloads: Workload[];
  /** No ratio uses it, so one round is enough. */
  runsOnce?: boolean;
}

/** Each runs next to those that it is compared with, because the machine's speed drifts. */
const CONTENDERS: Record<string, Entry> = {
  direct: { start: startApp, workloads: ["get", "bulk"], runsOnce: true },
  "ssh -R": { start: startSsh, workloads: ["get", "bulk"], runsOnce: true },
  pipenet: { start: startPipenet, workloads: ["get", "post", "latency", "bulk"] },
  tunnel: { start: startTunnel, workloads: ["get", "text", "post", "latency", "bulk"] },
  [PLAIN]: {
    start: (appPort) => startTunnel(appPort, ["--no-compress"]),
    workloads: ["get", "text"],
  },
  "bare relay": { start: startBareRelay, workloads: ["get", "post"] },
  floor: { start: startFloor, workloads: ["get", "latency"] },
};

const HOME_FLAGS: Record<string, string[]> = { tunnel: [], [PLAIN]: ["--no-compress"] };

/** Every contender is restarted for every round, and ratios are taken within a round. */
export async function throughput(appPort: number): Promise<Figure[]> {
  const contenders = chosen("BENCH_CONTENDERS", CONTENDERS);
  const wanted = chosen("BENCH_WORKLOADS", { ...WORKLOADS, home: atHome }).map(([name]) => name);
  const samples = new Samples();

  for (let round = 0; round < roundCount(ROUNDS); round++) {
    const entries = inTurn(contenders, round).filter(
      ([, { runsOnce }]) => round === 0 || !runsOnce,
    );
    for (const [name, { start, workloads }] of entries) {
      const toRun = workloads.filter((workload) => wanted.includes(workload));
      await using contender = toRun.length > 0 ? await start(appPort) : undefined;
      if (!contender) continue;
      for (const workload of toRun) {
        const results = await WORKLOADS[workload](contender);
        for (const [quantity, value] of Object.entries(results)) samples.add(quantity, name, value);
      }
    }
    if (!wanted.includes("home")) continue;
    for (const [name] of entries) {
      const flags = HOME_FLAGS[name];
      if (flags) samples.add(HOME_DOWNLOAD, name, await atHome(appPort, flags));
    }
  }
  return figuresOf(samples);
}

/** Returns the speed of a download over a home line, in Mbit/s. */
async function atHome(appPort: number, flags: string[]): Promise<number> {
  await using edge = await TestEdge.start();
  await using tunnel = await startAgentAtHome(edge, appPort, flags);
  return (await download(tunnel.url, HOME_DOWNLOAD_MIB)) * 8;
}

function figuresOf(samples: Samples): Figure[] {
  const absolute = Object.entries(UNITS).flatMap(([name, unit]) => samples.medians(name, unit));
  return [
    ...absolute.map((figure) =>
      figure.measure === "one connection, p99 ÷ median: tunnel"
        ? { ...figure, target: { atMost: 5 } }
        : figure,
    ),
    ...samples.medians(HOME_DOWNLOAD, "Mbit/s"),

    ...samples.ratio("1 KiB GETs", "tunnel", "pipenet", { atLeast: 1.6 }),
    ...samples.ratio("1 KiB POSTs", "tunnel", "pipenet", { atLeast: 1.3 }),
    ...samples.ratio("random download", "tunnel", "pipenet", { atLeast: 1 }),
    ...samples.ratio("random upload", "tunnel", "pipenet", { atLeast: 1 }),
    // pipenet decodes every upload as UTF-8, which is slow for random bytes. Text is its better case.
    ...samples.ratio("text upload", "tunnel", "pipenet"),
    ...samples.ratio("edge's CPU for a GET", "tunnel", "floor", { atMost: 1.8 }),

    // These show how much the design leaves to gain.
    ...samples.ratio("1 KiB GETs", "bare relay", "pipenet"),
    ...samples.ratio("1 KiB POSTs", "bare relay", "pipenet"),
    ...samples.ratio("edge's CPU for a GET", "bare relay", "floor"),

    // Compression cannot help these, so each should be 1.
    ...samples.ratio("1 KiB GETs", "tunnel", PLAIN),
    ...samples.ratio("text download", "tunnel", PLAIN),
    ...samples.ratio(HOME_DOWNLOAD, "tunnel", PLAIN),
  ];
}
