import { basename } from 'node:path';

/** Where the figures were taken. Wine's say little about Windows, so each result's name carries this. */
export const system = process.env.SOCKPEEK_WINE ? 'Wine' : 'Windows';

/** Off Windows, says how to run this suite and ends it. */
export function onlyOnWindows(): void {
  if (process.platform === 'win32') return;
  const suite = basename(process.argv[1]!, '.js');
  console.log(`  Not run: it needs Windows. Under Wine: node scripts/windows/node.js out/bench/main.js ${suite}`);
  process.exit(0);
}
