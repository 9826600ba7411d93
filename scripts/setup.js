// Takes a fresh clone to a working build, and skips each step that is up to date. `--no-types` leaves out the
// declaration files, the slowest step.
import { utimesSync } from 'node:fs';
import { join } from 'node:path';
import { checkToolchain, cmakeJs } from './support/cmake.js';
import { installDependencies } from './support/dependencies.js';
import { isStale, root } from './support/run.js';

const needsAddon = isStale('build/Release/sockpeek.node', ['native', 'CMakeLists.txt', 'package-lock.json']);
// First, so that a missing tool is all that is printed.
if (needsAddon) checkToolchain();
installDependencies();
if (needsAddon) {
  console.error('sockpeek: building the addon');
  cmakeJs('compile');
  // CMake leaves the addon alone if the change was to another platform's files.
  utimesSync(join(root, 'build/Release/sockpeek.node'), new Date(), new Date());
}
// Imported late: it needs the packages that were just installed.
const { buildLibrary, buildPrograms } = await import('./build-typescript.js');
buildLibrary({ types: !process.argv.includes('--no-types') });
buildPrograms();
