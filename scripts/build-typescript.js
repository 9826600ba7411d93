import { mkdirSync, readdirSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { buildSync } from 'esbuild';
import { bundleLibrary, esbuildOptions } from './bundle/bundle.js';
import { filesIn, isStale, root, runTool } from './support/run.js';

const dist = join(root, 'dist');

/** The declarations are CommonJS, like the implementation. Both entries lead to them, so each class has one type. */
function buildTypes() {
  rmSync(join(dist, 'types'), { recursive: true, force: true });
  runTool('typescript', 'tsc', ['-p', 'lib']);
  writeFileSync(join(dist, 'types/package.json'), '{ "type": "commonjs" }\n');
  for (const name of ['index.d.cts', 'index.d.ts']) {
    writeFileSync(join(dist, name), `export * from './types/index.js';\n`);
  }
}

/** Builds the library into `dist/`. */
export function buildLibrary({ types = true } = {}) {
  const files = bundleLibrary();
  mkdirSync(dist, { recursive: true });
  for (const name of readdirSync(dist)) {
    if (!(name in files) && !/^(types|index\.d\.c?ts)$/.test(name)) rmSync(join(dist, name), { recursive: true });
  }
  for (const [name, text] of Object.entries(files)) writeFileSync(join(dist, name), text);
  if (types && isStale('dist/types/package.json', ['lib'])) buildTypes();
}

/** Builds the examples and benchmarks into `out/`. */
export function buildPrograms() {
  rmSync(join(root, 'out'), { recursive: true, force: true });
  const entryPoints = filesIn(['examples', 'bench']).filter((file) => file.endsWith('.ts'));
  buildSync({ ...esbuildOptions, entryPoints, outdir: 'out', outbase: '.' });
}
