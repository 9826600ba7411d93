// Takes a fresh clone to a working build, and skips each step that is up to date. `--no-types` leaves out the
// declaration files, the slowest step.
import { buildAddon } from './build-addon.js';
import { isStale, run } from './support/run.js';

if (isStale('node_modules/.package-lock.json', [])) {
  run('npm', ['ci', '--include=dev', '--ignore-scripts'], { shell: process.platform === 'win32' });
}
buildAddon();
// Imported late: it needs the packages that were just installed.
const { buildTypeScript } = await import('./build-typescript.js');
buildTypeScript({ types: !process.argv.includes('--no-types') });
