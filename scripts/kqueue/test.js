// Runs the addon's sources for macOS and the BSDs on Linux, over the stand-in for <sys/event.h> in this folder. That
// tests their logic, and not those systems. Arguments go to vitest, in place of the default files.
import { join } from 'node:path';
import { checkToolchain, cmakeJs } from '../support/cmake.js';
import { installDependencies } from '../support/dependencies.js';
import { fail, root, run } from '../support/run.js';
import { runSuite } from '../support/suite.js';

/** Those that wait on plain sockets, or ask for their state. */
const DEFAULT_TESTS = ['kernel', 'lifetime', 'model', 'peek', 'snapshot', 'urgent'].map(
  (name) => `test/peek/${name}.test.ts`,
);

if (process.platform !== 'linux') fail('the stand-in for kqueue is written on epoll, and needs Linux');
checkToolchain();
installDependencies();
// Imported late: it needs the packages that were just installed.
const { buildLibrary, buildPrograms } = await import('../build-typescript.js');
buildLibrary({ types: false });
buildPrograms();

const folder = join(root, 'build-kqueue');
const addon = join(folder, 'build/Release/sockpeek.node');
console.error('sockpeek: building the kqueue sources over a STAND-IN for <sys/event.h>; this is not macOS or a BSD');
cmakeJs('compile', { out: join(folder, 'build'), defines: { SOCKPEEK_KQUEUE_STAND_IN: import.meta.dirname } });
if (!String(run('nm', [addon], { stdio: 'pipe' }).stdout).includes('KqueueWaiter'))
  fail(`${addon} does not use kqueue`);

const asked = process.argv.slice(2);
// node-gyp-build looks in SOCKPEEK_PREBUILD in place of the package's folder.
const env = { SOCKPEEK_PREBUILD: folder };
const config = { setupFiles: ['scripts/kqueue/as-macos.js'] };
if (!runSuite(asked.length > 0 ? asked : DEFAULT_TESTS, { addon, env, config })) fail('tests failed over the stand-in');
console.log('The kqueue logic passed over the stand-in for <sys/event.h>.');
