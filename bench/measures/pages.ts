import { TestEdge } from "../../test/harness/edge.ts";
import {
  type DistantContender,
  startAgent,
  startAgentAtHome,
  startSshAtHome,
} from "../contenders.ts";
import type { Figure } from "../figures.ts";
import { crawl, type Page } from "../pages/crawl.ts";
import { BUNDLE_PAGE, DEV_PAGE, startDevServer } from "../pages/dev-server.ts";
import { loadPage, OpenConnections } from "../pages/load-page.ts";
import { setHistory, UNBUDGETED } from "../recording.ts";
import { chosen, inTurn, roundCount, Samples } from "../rounds.ts";

const ROUNDS = 3;
const PAGES = { dev: DEV_PAGE, bundle: BUNDLE_PAGE };

type Start = (edge: TestEdge, appPort: number) => Promise<DistantContender>;

const CONTENDERS: Record<string, Start> = {
  tunnel: (edge, appPort) => startAgentAtHome(edge, appPort),
  "ssh -C -R": (_edge, appPort) => startSshAtHome(appPort, ["-C"]),
  "ssh -R": (_edge, appPort) => startSshAtHome(appPort),
  "tunnel --no-compress": (edge, appPort) => startAgentAtHome(edge, appPort, ["--no-compress"]),
};

/** Loads pages from Vite over a home line. Each load has a new agent, or a new ssh. */
export async function pages(): Promise<Figure[]> {
  const contenders = chosen("BENCH_CONTENDERS", CONTENDERS);
  const entries = chosen("BENCH_WORKLOADS", PAGES);
  const rounds = roundCount(ROUNDS);
  await using vite = await startDevServer();
  await using edge = await TestEdge.start();
  await setHistory(edge, UNBUDGETED);

  const figures: Figure[] = [];
  for (const [pageName, entry] of entries) {
    const page = await crawl(vite.url, entry);
    await warmUp(edge, vite.port, page);
    const [time, sent] = [`${pageName} page, time`, `${pageName} page, sent`];
    const samples = new Samples();
    for (let round = 0; round < rounds; round++) {
      for (const [name, start] of inTurn(contenders, round)) {
        await using contender = await start(edge, vite.port);
        const { seconds, sentBytes } = await timeLoad(contender, page);
        samples.add(time, name, seconds);
        samples.add(sent, name, sentBytes / 1e6);
      }
    }
    figures.push(
      ...sizeOf(`${pageName} page`, page),
      ...samples.medians(time, "s"),
      ...samples.medians(sent, "MB"),
      ...samples.ratio(time, "ssh -R", "tunnel", { atLeast: 2.7 }),
      ...samples.ratio(time, "ssh -C -R", "tunnel", { atLeast: 1 }),
      ...samples.ratio(time, "tunnel --no-compress", "tunnel"),
    );
  }
  return figures;
}

/** Otherwise the first round alone would pay for compiling the edge's code and the loader's. */
async function warmUp(edge: TestEdge, appPort: number, page: Page): Promise<void> {
  await using tunnel = await startAgent(edge, appPort, "warm-up");
  using connections = await OpenConnections.to(tunnel.url);
  await loadPage(tunnel.url, page, connections);
}

async function timeLoad(
  { url, link }: DistantContender,
  page: Page,
): Promise<{ seconds: number; sentBytes: number }> {
  using connections = await OpenConnections.to(url);
  let sentBytes = 0;
  link.onSend = (bytes) => (sentBytes += bytes.length);
  const seconds = await loadPage(url, page, connections);
  return { seconds, sentBytes };
}

function sizeOf(name: string, { files }: Page): Figure[] {
  const bytes = files.values().reduce((sum, { body }) => sum + body.length, 0);
  return [
    { measure: `${name}, files`, value: files.size, unit: "" },
    { measure: `${name}, size`, value: bytes / 1e6, unit: "MB" },
  ];
}
