// A test that commits a fault in a child process and ignores how that ends, or leaks in its own. Nothing fails, so only
// the sanitizer's report can give the fault away.
import { spawnSync } from 'node:child_process';
import { test } from 'vitest';

const { SOCKPEEK_FAULT: fault = '', SOCKPEEK_PREBUILD: folder } = process.env;

test(`commits the fault ${fault}`, async () => {
  if (fault === 'leak') (await import('./check-leaks.js')).faults.leak();
  else spawnSync(process.execPath, ['-e', `require(process.argv[1]).${fault}()`, `${folder}/build/faults.node`]);
});
