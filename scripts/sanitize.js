// Runs the tests that reach native code under AddressSanitizer, LeakSanitizer and UBSan, after proving that each would
// catch a fault. Needs Linux and GCC. Arguments go to vitest, in place of the default folders.
import { join } from 'node:path';
import { reportsIn } from './sanitize/reports.js';
import { cmakeJs } from './support/cmake.js';
import { fail, root, run, temporaryFolder } from './support/run.js';
import { runSuite } from './support/suite.js';

if (process.platform !== 'linux') fail('the sanitizers are run on Linux');
run(process.execPath, ['scripts/setup.js', '--no-types']);

const folder = join(root, '.cache/sanitize');
const addon = join(folder, 'build/Release/sockpeek.node');
console.error('sockpeek: building the addon with sanitizers');
cmakeJs('compile', {
  out: join(folder, 'build'),
  defines: { CMAKE_CXX_COMPILER: 'g++', CMAKE_PROJECT_INCLUDE: join(root, 'scripts/sanitize/sanitize.cmake') },
});
if (!String(run('nm', ['--dynamic', addon], { stdio: 'pipe' }).stdout).match(/__asan_report.*__ubsan_handle/s)) {
  fail(`${addon} is not instrumented`);
}
// Node is not instrumented, so the run-time library must be loaded ahead of it.
const runtime = String(run('g++', ['-print-file-name=libasan.so'], { stdio: 'pipe' }).stdout).trim();

/**
 * @param {string[]} args
 * @param {string} [fault] a function of faults.cc, to call in place of the tests
 */
function sanitized(args, fault) {
  const logs = temporaryFolder('sanitizers');
  // Reports go to files, so that one from a child process counts whatever its test makes of it. A leak must not change
  // an exit code, and looking up Node's symbols for each would take seconds.
  const options = `log_path=${logs}/report:exitcode=0:abort_on_error=1:symbolize=0`;
  const env = {
    LD_PRELOAD: runtime,
    // A failed assertion in libstdc++ or a fault found by UBSan aborts, which ASan then reports with its stack.
    ASAN_OPTIONS: `${options}:handle_abort=1:detect_stack_use_after_return=1:allocator_may_return_null=1`,
    UBSAN_OPTIONS: options,
    // node-gyp-build looks in this folder in place of the package's.
    SOCKPEEK_PREBUILD: folder,
    SOCKPEEK_FAULT: fault,
  };
  const setupFiles = ['scripts/sanitize/check-leaks.js'];
  const config = { setupFiles, ...(fault && { include: ['scripts/sanitize/commit-fault.js'] }) };
  const passed = runSuite(args, { addon, env, config, quiet: fault !== undefined });
  return { passed, reports: reportsIn(logs) };
}

for (const [fault, sign] of Object.entries({ overrun: /heap-buffer-overflow/, leak: /Leak/, overflow: /Overflow/ })) {
  const { reports } = sanitized([], fault);
  if (!reports.some((report) => sign.test(report))) fail(`the sanitizers missed a deliberate ${fault}`);
  console.log(`A deliberate ${fault} was caught.`);
}

const asked = process.argv.slice(2);
const { passed, reports } = sanitized(
  asked.length > 0 ? asked : ['test/peek', 'test/internals', 'test/relay', 'test/hand-off', 'test/mux'],
);
for (const report of reports) console.error(`${report}\n`);
if (reports.length > 0) fail(`the sanitizers made ${reports.length} reports`);
if (!passed) fail('tests failed under the sanitizers');
console.log('The sanitizers found nothing.');
