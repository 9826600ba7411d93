import { cpSync, mkdirSync, readdirSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { root, run } from '../support/run.js';
import { buildPeers, buildWindowsAddon } from './build.js';
import { scratchFolder, windowsModules } from './cache.js';

/** What belongs to this machine, or is of no use in the copy. */
const LEFT_OUT = /^(\.git|\.cache|node_modules|prebuilds|build|build-.*|.*\.tgz)$/;

/**
 * Builds the project and gives a copy of it as it would be on Windows, which lasts until the script ends.
 */
export function stageProject() {
  run(process.execPath, ['scripts/setup.js', ...(process.env.CI ? [] : ['--no-types'])]);
  const stage = scratchFolder('project');
  for (const name of readdirSync(root)) {
    if (!LEFT_OUT.test(name)) cpSync(join(root, name), join(stage, name), { recursive: true });
  }
  cpSync(buildWindowsAddon(), join(stage, 'build/Release/sockpeek.node'));
  buildPeers(stage);
  symlinkSync(windowsModules(), join(stage, 'node_modules'));

  // Benchmarks add their results to the project's own record.
  for (const folder of [join(root, '.cache/bench'), join(stage, '.cache')]) mkdirSync(folder, { recursive: true });
  symlinkSync(join(root, '.cache/bench'), join(stage, '.cache/bench'));
  return stage;
}
