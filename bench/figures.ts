/** One row of the benchmark's result. */
export interface Figure {
  measure: string;
  value: number;
  unit: string;
  target?: { atLeast: number } | { atMost: number };
}

export function percentile(values: number[], fraction: number): number {
  return values.toSorted((a, b) => a - b)[Math.ceil(values.length * fraction) - 1] ?? NaN;
}

export const median = (values: number[]): number => percentile(values, 0.5);

export function formatFigure({ measure, value, unit, target }: Figure): string {
  const shown = value.toLocaleString("en", { maximumSignificantDigits: 3 });
  const columns = [measure.padEnd(62), `${shown} ${unit}`.padEnd(16)];
  if (target) {
    const isMet = "atLeast" in target ? value >= target.atLeast : value <= target.atMost;
    const bound = "atLeast" in target ? `≥ ${target.atLeast}` : `≤ ${target.atMost}`;
    columns.push(`target ${bound}: ${isMet ? "met" : "MISSED"}`);
  }
  return columns.join(" ").trimEnd();
}
