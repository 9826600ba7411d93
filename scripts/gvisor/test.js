// Runs the tests that depend on the kernel under gVisor, which many cloud sandboxes run Node on. It needs `runsc`, as
// Debian packages it, and is skipped where that cannot start. Arguments go to vitest, in place of the usual folders.
import { spawnSync } from 'node:child_process';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { root, run } from '../support/run.js';
import { runSuite } from '../support/suite.js';

const FOLDERS = ['test/peek', 'test/relay', 'test/hand-off', 'test/mux'];
/** The sandbox sees this machine's files through an overlay that it throws away, and has a loopback of its own. */
const SANDBOX = ['--network=none', '--ignore-cgroups', 'do', '--cwd', root];
/**
 * gVisor's TCP now and then stalls a bulk transfer in both directions, also between plain Node sockets. So a test or a
 * child process that runs out of time gets a second try. A wrong result does not.
 */
const STALLED = /^Test timed out|^expected \{ code: null, signal: 'SIGTERM'/;

const args = process.argv.slice(2);

function whyItCannotStart() {
  const { error, status, stderr } = spawnSync('runsc', [...SANDBOX, 'true'], { encoding: 'utf8', timeout: 60_000 });
  if (error) return `runsc did not run (${error.message})`;
  return status === 0 ? undefined : `runsc cannot start a sandbox here (${stderr.trim().split('\n').at(-1)})`;
}

if (process.env.SOCKPEEK_GVISOR) {
  const passed = runSuite(args.length > 0 ? args : FOLDERS, {
    addon: join(root, 'build/Release/sockpeek.node'),
    env: {},
    config: { setupFiles: ['scripts/gvisor/skips.js'], retryIf: STALLED.source },
  });
  process.exitCode = passed ? 0 : 1;
} else {
  const reason = whyItCannotStart();
  if (reason === undefined) {
    await import('../setup.js');
    const script = [process.execPath, fileURLToPath(import.meta.url), ...args];
    run('runsc', [...SANDBOX, ...script], { env: { ...process.env, SOCKPEEK_GVISOR: '1' } });
  } else {
    console.log(`sockpeek: skipped the tests under gVisor: ${reason}`);
  }
}
