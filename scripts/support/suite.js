import { spawnSync } from 'node:child_process';
import { join } from 'node:path';
import { root } from './run.js';

/**
 * Runs vitest with another Node or another build of the addon, and says whether the tests passed.
 * @param {string[]} args for vitest
 * @param {object} options
 * @param {string} options.addon the full path of the addon that must be loaded; `env` is what selects it
 * @param {NodeJS.ProcessEnv} options.env added to this process's environment
 * @param {string} [options.node] the program that runs vitest
 * @param {string} [options.version] of the Node that must run the tests
 * @param {string} [options.arch] of the Node that must run the tests
 * @param {import('vitest/node').InlineConfig & { setupFiles?: string[], retryIf?: string }} [options.config]
 *   `retryIf` is a pattern: a test whose error matches it is run once more
 * @param {boolean} [options.quiet]
 */
export function runSuite(args, options) {
  const { addon, env, node = process.execPath, version = process.versions.node, arch = process.arch } = options;
  const setupFiles = ['scripts/support/expect-host.js', ...(options.config?.setupFiles ?? [])];
  const vitest = [join(root, 'node_modules/vitest/vitest.mjs'), 'run', '--config=scripts/support/vitest.config.ts'];
  const { status } = spawnSync(node, [...vitest, ...args], {
    cwd: root,
    stdio: options.quiet ? 'ignore' : 'inherit',
    env: {
      ...process.env,
      ...env,
      SOCKPEEK_VITEST: JSON.stringify({ ...options.config, setupFiles }),
      SOCKPEEK_EXPECT: JSON.stringify({ version, arch, addon }),
    },
  });
  return status === 0;
}
