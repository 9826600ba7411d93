import { appendFileSync, mkdirSync } from 'node:fs';
import { basename, join } from 'node:path';

/** Does one turn of work and gives its measure, such as nanoseconds an operation. */
export type Side = () => number | Promise<number>;

export type Target = { atMost: number } | { atLeast: number };

export interface Result {
  suite: string;
  name: string;
  /** `×` for a ratio. */
  unit: string;
  median: number;
  /** The quartiles. */
  low: number;
  high: number;
  target?: Target | undefined;
  /** For a ratio, the medians of its two sides. */
  sides?: [number, number] | undefined;
}

/** Every result of every run, a line of JSON each, the newest last. */
export const resultsFile = join(import.meta.dirname, '../../../.cache/bench/results.jsonl');

function quantile(values: number[], q: number): number {
  const sorted = values.toSorted((a, b) => a - b);
  const at = (sorted.length - 1) * q;
  return sorted[Math.floor(at)]! + (sorted[Math.ceil(at)]! - sorted[Math.floor(at)]!) * (at % 1);
}

export function short(value: number): string {
  return Number(value.toPrecision(3)).toLocaleString('en-US', { maximumFractionDigits: 6 });
}

export function describe(target: Target): string {
  return 'atMost' in target ? `at most ${target.atMost}` : `at least ${target.atLeast}`;
}

export function meets(value: number, target: Target): boolean {
  return 'atMost' in target ? value <= target.atMost : value >= target.atLeast;
}

/**
 * Runs every side once to warm up, then `turns` times. The order rotates, so drift in the machine's speed falls on all
 * sides alike. Gives each side's measures by turn, and prints their medians.
 */
export async function takeTurns<Name extends string>(
  sides: Record<Name, Side>,
  { turns = 15, unit }: { turns?: number; unit: string },
): Promise<Record<Name, number[]>> {
  const names = Object.keys(sides) as Name[];
  const samples = Object.fromEntries(names.map((name) => [name, [] as number[]])) as Record<Name, number[]>;
  for (const name of names) await sides[name]();
  for (let turn = 0; turn < turns; turn++) {
    for (let i = 0; i < names.length; i++) {
      const name = names[(turn + i) % names.length]!;
      samples[name].push(await sides[name]());
    }
  }
  console.log(`  ${unit}: ${names.map((name) => `${name} ${short(quantile(samples[name], 0.5))}`).join(', ')}`);
  return samples;
}

/** Prints and records the median of `values` with its quartiles. A missed target is reported and fails nothing. */
export function report(name: string, values: number[], unit: string, target?: Target, sides?: Result['sides']): void {
  const [low, median, high] = [quantile(values, 0.25), quantile(values, 0.5), quantile(values, 0.75)];
  let line = `    ${name}: ${short(median)}${unit} (quartiles ${short(low)} to ${short(high)})`;
  if (target !== undefined) {
    line += `; target ${describe(target)}: ${meets(median, target) ? 'met' : 'MISSED'}`;
  }
  console.log(line);
  mkdirSync(join(resultsFile, '..'), { recursive: true });
  const result: Result = { suite: basename(process.argv[1]!, '.js'), name, unit, median, low, high, target, sides };
  appendFileSync(resultsFile, `${JSON.stringify(result)}\n`);
}

/** Reports `a / b`, turn by turn. */
export function reportRatio(name: string, a: number[], b: number[], target?: Target): void {
  const ratios = a.map((value, turn) => value / b[turn]!);
  report(name, ratios, '×', target, [quantile(a, 0.5), quantile(b, 0.5)]);
}

/** Nanoseconds for each of the `count` operations that `work` does. */
export async function timePer(count: number, work: () => unknown): Promise<number> {
  const start = process.hrtime.bigint();
  await work();
  return Number(process.hrtime.bigint() - start) / count;
}
