import { type PointerEvent, type ReactNode, useState } from "react";
import { getStats, type Stats, type Traffic } from "../../protocol/api/activity.ts";
import { useApi } from "../api/queries.ts";
import { Card, Choice } from "../ui/page.tsx";
import { Loaded } from "../ui/states.tsx";
import type { Tone } from "../ui/text.tsx";

const HOUR_MS = 3_600_000;
const RANGES = {
  "24 hours": { bars: 24, hoursPerBar: 1 },
  "7 days": { bars: 28, hoursPerBar: 6 },
  "30 days": { bars: 30, hoursPerBar: 24 },
};
const HOUR = new Intl.DateTimeFormat(undefined, {
  month: "short",
  day: "numeric",
  hour: "numeric",
});

type Counts = Pick<Traffic, "requests" | "errors" | "waitMs">;
type Bucket = Counts & { start: number };

export function Charts({ tunnelId }: { tunnelId: string }): ReactNode {
  const [range, setRange] = useState<keyof typeof RANGES>("24 hours");
  const { bars, hoursPerBar } = RANGES[range];
  const stats = useApi(getStats, { query: { tunnel: tunnelId, hours: bars * hoursPerBar } });
  const choice = (
    <Choice
      label="Period"
      options={["24 hours", "7 days", "30 days"]}
      value={range}
      onChange={setRange}
    />
  );
  return (
    <Card title="Traffic" actions={choice}>
      <Loaded query={stats}>
        {(total) => {
          const shared = { total, buckets: bucketsOf(total, RANGES[range]) };
          return (
            <div className="charts">
              <Chart
                {...shared}
                title="Requests"
                tone="accent"
                valueOf={({ requests }) => requests}
              />
              <Chart {...shared} title="Errors" tone="danger" valueOf={({ errors }) => errors} />
              <Chart
                {...shared}
                title="Mean latency"
                tone="good"
                unit=" ms"
                valueOf={({ waitMs, requests }) => waitMs / (requests || 1)}
              />
            </div>
          );
        }}
      </Loaded>
    </Card>
  );
}

function bucketsOf({ hours }: Stats, { bars, hoursPerBar }: (typeof RANGES)["7 days"]): Bucket[] {
  const barMs = hoursPerBar * HOUR_MS;
  const end = (Math.floor(Date.now() / HOUR_MS) + 1) * HOUR_MS;
  return Array.from({ length: bars }, (_, index) => {
    const start = end - (bars - index) * barMs;
    const within = hours.filter(
      ({ hour }) => Date.parse(hour) >= start && Date.parse(hour) < start + barMs,
    );
    const sum = (key: keyof Counts): number => within.reduce((all, hour) => all + hour[key], 0);
    return { start, requests: sum("requests"), errors: sum("errors"), waitMs: sum("waitMs") };
  });
}

function Chart({
  title,
  tone,
  unit = "",
  total,
  buckets,
  valueOf,
}: {
  title: string;
  tone: Tone;
  unit?: string;
  total: Counts;
  buckets: Bucket[];
  valueOf: (counts: Counts) => number;
}): ReactNode {
  const [pointed, setPointed] = useState<Bucket>();
  const format = (value: number): string => Math.round(value).toLocaleString() + unit;
  const peak = Math.max(...buckets.map(valueOf));
  const point = ({ clientX, currentTarget }: PointerEvent): void => {
    const { left, width } = currentTarget.getBoundingClientRect();
    setPointed(buckets[Math.floor(((clientX - left) / width) * buckets.length)]);
  };
  return (
    <figure className={`chart ${tone}`}>
      <figcaption>
        <span>{pointed ? `${title}, from ${HOUR.format(pointed.start)}` : title}</span>
        <strong>{format(valueOf(pointed ?? total))}</strong>
      </figcaption>
      <div
        role="img"
        aria-label={`${title} over time, at most ${format(peak)}`}
        onPointerMove={point}
        onPointerLeave={() => setPointed(undefined)}
      >
        {buckets.map((bucket) => (
          <span
            key={bucket.start}
            data-empty={valueOf(bucket) === 0}
            style={{ height: `${(100 * valueOf(bucket)) / (peak || 1)}%` }}
          />
        ))}
      </div>
      <small>
        <span>{HOUR.format(buckets[0]?.start)}</span>
        <span>Now</span>
      </small>
    </figure>
  );
}
