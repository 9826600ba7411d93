import { execFileSync } from 'node:child_process';
import { join } from 'node:path';
import { reportRatio, takeTurns } from '../support/compare.js';

const TURNS = 3;
// V8 enlarges its young generation as a process goes on, whatever it does. At a fixed size, growth is the reader's.
const FLAGS = ['--min-semi-space-size=2', '--max-semi-space-size=2'];
const peaks = { 1: [] as number[], 10: [] as number[] };

/** A process for each run, because a peak of memory cannot be reset. */
function run(gigabytes: 1 | 10): number {
  const script = join(import.meta.dirname, '../reader/volume.js');
  const output = execFileSync(process.execPath, [...FLAGS, script, `${gigabytes}`], { encoding: 'utf8' });
  const { ms, peakKiB } = JSON.parse(output) as { ms: number; peakKiB: number };
  peaks[gigabytes].push(peakKiB);
  return ms;
}

const times = await takeTurns({ '1 GB': () => run(1), '10 GB': () => run(10) }, { turns: TURNS, unit: 'ms' });
reportRatio('10 GB through a Reader, time against 1 GB', times['10 GB'], times['1 GB'], { atMost: 10 });
// "The same", within the few megabytes by which the collector's timing moves a peak.
reportRatio('10 GB through a Reader, peak memory against 1 GB', peaks[10].slice(-TURNS), peaks[1].slice(-TURNS), {
  atMost: 1.05,
});
