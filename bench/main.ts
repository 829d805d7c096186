// npm run bench [-- throughput distance …]. The method is in docs/performance.md.
import { cpus } from "node:os";
import { startApp } from "./contenders.ts";
import { type Figure, formatFigure } from "./figures.ts";
import { access } from "./measures/access.ts";
import { buffers } from "./measures/buffers.ts";
import { cost } from "./measures/cost.ts";
import { cpu } from "./measures/cpu.ts";
import { crowd } from "./measures/crowd.ts";
import { distance } from "./measures/distance.ts";
import { history } from "./measures/history.ts";
import { inbox } from "./measures/inbox.ts";
import { memory } from "./measures/memory.ts";
import { pages } from "./measures/pages.ts";
import { startup } from "./measures/startup.ts";
import { tcp } from "./measures/tcp.ts";
import { throughput } from "./measures/throughput.ts";
import { warm } from "./measures/warm.ts";
import { findProgram } from "./processes.ts";

const MEASURES: Record<string, (appPort: number) => Promise<Figure[]>> = {
  pages,
  throughput,
  distance,
  memory,
  buffers,
  startup,
  cost,
  warm,
  cpu,
  crowd,
  history,
  inbox,
  gate: access,
  tcp,
};

function stop(message: string): never {
  console.error(message);
  process.exit(1);
}

const names = process.argv.length > 2 ? process.argv.slice(2) : Object.keys(MEASURES);
const chosen = names.map(
  (name) => MEASURES[name] ?? stop(`Choose among: ${Object.keys(MEASURES).join(", ")}`),
);
const needsTools = names.some(
  (name) => !["pages", "inbox", "cost", "cpu", "buffers"].includes(name),
);
for (const tool of needsTools ? ["wrk", "curl"] : []) {
  if (!(await findProgram(tool)))
    stop(`The benchmark needs ${tool}. Install it and run this again.`);
}

console.log(`${cpus().length} × ${cpus()[0]?.model}, Node ${process.version}`);
await using app = await startApp();
for (const measure of chosen)
  console.log(`\n${(await measure(app.port)).map(formatFigure).join("\n")}`);
