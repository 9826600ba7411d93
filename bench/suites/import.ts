import { spawnSync } from 'node:child_process';
import { mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { report, takeTurns } from '../support/compare.js';

// Inside the project, where 'sockpeek' resolves to the built package.
const folder = join(import.meta.dirname, '../../../.cache/bench/import');
mkdirSync(folder, { recursive: true });

/** A side that runs a program in a new process, and gives the milliseconds from its start to its exit. */
function program(name: string, source: string): () => number {
  const file = join(folder, name);
  writeFileSync(file, source);
  return () => {
    const start = performance.now();
    const { status } = spawnSync(process.execPath, [file], { stdio: 'inherit' });
    if (status !== 0) throw new Error(`${name} failed`);
    return performance.now() - start;
  };
}

const samples = await takeTurns(
  {
    'empty module': program('empty.mjs', ''),
    import: program('import.mjs', `import 'sockpeek';`),
    'import and addon': program(
      'addon.mjs',
      `import { addonStatus } from 'sockpeek'; if (!addonStatus().loaded) throw new Error(addonStatus().reason);`,
    ),
    'empty CommonJS': program('empty.cjs', ''),
    require: program('require.cjs', `require('sockpeek');`),
  },
  { turns: 41, unit: 'ms a process' },
);

const over = (side: number[], empty: number[]) => side.map((time, turn) => time - empty[turn]!);
const target = { atMost: 15 };
report('import, time over an empty program', over(samples.import, samples['empty module']), ' ms', target);
report('require, time over an empty program', over(samples.require, samples['empty CommonJS']), ' ms', target);
report(
  'import and loading the addon, time over an empty program',
  over(samples['import and addon'], samples['empty module']),
  ' ms',
);
