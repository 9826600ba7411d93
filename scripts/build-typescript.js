import { rmSync } from 'node:fs';
import { join } from 'node:path';
import { buildSync } from 'esbuild';
import { filesIn, isStale, root, runTool } from './support/run.js';

/** @type {import('esbuild').BuildOptions} */
const common = { absWorkingDir: root, platform: 'node', format: 'esm', target: 'node20.19', logLevel: 'warning' };

/** Builds the library into `dist/`. */
export function buildLibrary({ types = true } = {}) {
  if (types && isStale('dist/index.d.ts', ['lib'])) {
    rmSync(join(root, 'dist'), { recursive: true, force: true });
    runTool('typescript', 'tsc', ['-p', 'lib']);
  }
  // One file, because Node takes about half a millisecond to load each module.
  buildSync({ ...common, entryPoints: ['lib/index.ts'], outfile: 'dist/index.js', bundle: true, packages: 'external' });
}

/** Builds the examples and benchmarks into `out/`. */
export function buildPrograms() {
  rmSync(join(root, 'out'), { recursive: true, force: true });
  const entryPoints = filesIn(['examples', 'bench']).filter((file) => file.endsWith('.ts'));
  buildSync({ ...common, entryPoints, outdir: 'out', outbase: '.' });
}
