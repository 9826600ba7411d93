import type { Listener } from '../relay/programs.js';
import { takeTurns, type Side } from '../support/compare.js';

/** Two processes that run the same program differ by several percent for as long as they live. */
const PROCESSES = 3;

interface Plan {
  unit: string;
  /** For each process. */
  turns: number;
  /** The optimising compiler works on other threads for the first few thousand connections, and its time counts. */
  warmUps: number;
}

/** Measures each front in turns, in several processes one after another. Gives each front's measures by turn. */
export async function compareFronts<Name extends string>(
  starts: Record<Name, () => Promise<Listener>>,
  measure: (front: Listener) => Promise<number>,
  { unit, turns, warmUps }: Plan,
): Promise<Record<Name, number[]>> {
  const names = Object.keys(starts) as Name[];
  const samples = Object.fromEntries(names.map((name) => [name, [] as number[]])) as Record<Name, number[]>;
  for (let round = 0; round < PROCESSES; round++) {
    const fronts: Listener[] = [];
    const sides = {} as Record<Name, Side>;
    for (const name of names) {
      const front = await starts[name]();
      fronts.push(front);
      sides[name] = () => measure(front);
      for (let i = 0; i < warmUps; i++) await measure(front);
    }
    const taken = await takeTurns(sides, { turns, unit });
    for (const name of names) samples[name].push(...taken[name]);
    for (const front of fronts) front.stop();
  }
  return samples;
}
