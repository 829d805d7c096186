import assert from "node:assert/strict";
import { TestEdge } from "../../test/harness/edge.ts";
import { historyOf } from "../../test/harness/history.ts";
import { visit } from "../../test/harness/visitor.ts";
import { startAgent } from "../contenders.ts";
import { type Figure, median } from "../figures.ts";
import { fallInRate, measureRate } from "../load.ts";
import { MeteredEdge } from "../meter.ts";
import { DEFAULT_CAP, setHistory, UNBUDGETED } from "../recording.ts";

const ROUNDS = 5;
const SECONDS = 3;

export async function history(appPort: number): Promise<Figure[]> {
  return [await rate(appPort), await rows(appPort), ...(await queries(appPort))];
}

async function rate(appPort: number): Promise<Figure> {
  await using edge = await TestEdge.start();
  await setHistory(edge, UNBUDGETED);
  await edge.api("POST", "/api/tunnels", { subdomain: "off", rules: { history: false } });
  await using on = await startAgent(edge, appPort, "on");
  await using off = await startAgent(edge, appPort, "off");
  return {
    measure: "fall in the rate with every request recorded",
    value: await fallInRate(off.url, on.url),
    unit: "%",
    target: { atMost: 15 },
  };
}

/**
 * Counts the rows that an exchange writes. The cap is small, so nearly every exchange is also
 * removed, and each has its own batch.
 */
async function rows(appPort: number): Promise<Figure> {
  const [cap, count] = [10, 100];
  await using metered = await MeteredEdge.start();
  await setHistory(metered.edge, { requests: cap });
  await using tunnel = await startAgent(metered.edge, appPort, "rows");
  let sent = 0;
  const send = async (times: number): Promise<void> => {
    for (let each = 0; each < times; each++) {
      await visit(`${tunnel.url}/?n=${++sent}`);
      await historyOf(metered.edge, { id: "rows" }).find(`?n=${sent}`);
    }
  };
  await send(cap);
  const [counted] = await metered.during(() => send(count));
  return {
    measure: "journal rows written in a small exchange's life",
    value:
      (counted.count("rowsWritten", "Journal") + counted.count("alarmWrites", "Journal")) / count,
    unit: "",
    target: { atMost: 2 },
  };
}

async function queries(appPort: number): Promise<Figure[]> {
  await using edge = await TestEdge.start();
  await setHistory(edge, { ...UNBUDGETED, requests: 10 * DEFAULT_CAP, bytes: 1280 * 2 ** 20 });
  await using tunnel = await startAgent(edge, appPort, "full");
  for (let sent = 0; sent < 10 * DEFAULT_CAP;)
    sent += (await measureRate(tunnel.url, SECONDS)).requests;

  const figures: Figure[] = [];
  for (const [name, query] of Object.entries({
    "newest 50": "limit=50",
    "a path that none has": "path=absent",
    "text that no body has": "search=absent",
  })) {
    const times: number[] = [];
    for (let round = 0; round < ROUNDS; round++) {
      const startedAt = performance.now();
      assert.equal((await edge.api("GET", `/api/tunnels/full/requests?${query}`)).status, 200);
      times.push(performance.now() - startedAt);
    }
    figures.push({
      measure: `listing at ten times the cap: ${name}`,
      value: median(times),
      unit: "ms",
    });
  }
  return figures;
}
