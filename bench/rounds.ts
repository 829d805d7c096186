import { type Figure, median } from "./figures.ts";

/** BENCH_ROUNDS=1 makes a quick run. */
export function roundCount(usual: number): number {
  const rounds = Number(process.env.BENCH_ROUNDS ?? usual);
  if (!Number.isInteger(rounds) || rounds < 1)
    throw new Error("BENCH_ROUNDS must be a whole number, 1 or more.");
  return rounds;
}

/** Returns the entries that an environment variable lists, between commas. Without it, all. */
export function chosen<Value>(variable: string, all: Record<string, Value>): [string, Value][] {
  const names = process.env[variable]?.split(",") ?? Object.keys(all);
  return names.map((name) => {
    const value = all[name];
    if (value === undefined)
      throw new Error(`${variable} can list: ${Object.keys(all).join(",")}. It has "${name}".`);
    return [name, value];
  });
}

/** Every other round goes backwards, so that no contender always follows the same one. */
export const inTurn = <Item>(items: Item[], round: number): Item[] =>
  round % 2 === 0 ? items : items.toReversed();

/** Holds one value for each round, by what was measured and for whom. */
export class Samples {
  readonly #values = new Map<string, Map<string, number[]>>();

  add(quantity: string, contender: string, value: number): void {
    const byContender = this.#values.get(quantity) ?? new Map<string, number[]>();
    byContender.set(contender, [...this.#of(quantity, contender), value]);
    this.#values.set(quantity, byContender);
  }

  medians(quantity: string, unit: string): Figure[] {
    return Array.from(this.#values.get(quantity) ?? [], ([contender, values]) => ({
      measure: `${quantity}: ${contender}`,
      value: median(values),
      unit,
    }));
  }

  /** Gives the median of the ratios within each round, or nothing if either side did not run. */
  ratio(quantity: string, over: string, under: string, target?: Figure["target"]): Figure[] {
    const [above, below] = [this.#of(quantity, over), this.#of(quantity, under)];
    if (above.length === 0 || below.length === 0) return [];
    const value = median(above.map((each, round) => each / (below[round] ?? NaN)));
    return [{ measure: `${quantity}: ${over} ÷ ${under}`, value, unit: "×", target }];
  }

  #of(quantity: string, contender: string): number[] {
    return this.#values.get(quantity)?.get(contender) ?? [];
  }
}
