import { cpSync, mkdirSync, readdirSync, readFileSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { filesIn, root, run } from '../support/run.js';
import { buildWindowsAddon, compileForWindows } from './build.js';
import { scratchFolder, windowsModules } from './cache.js';

/** What belongs to this machine, or is of no use in the copy. */
const LEFT_OUT = /^(\.git|\.cache|node_modules|prebuilds|build|build-.*|.*\.tgz)$/;

/** @param {string} file */
function isWindowsProgram(file) {
  return file.endsWith('.c') && /^#include <(windows|winsock2)\.h>/m.test(readFileSync(join(root, file), 'utf8'));
}

/**
 * Builds the project and gives a copy of it as it would be on Windows, which lasts until the script ends. Each C file
 * in test/ or bench/ that includes windows.h or winsock2.h has its .exe beside it.
 */
export function stageProject() {
  run(process.execPath, ['scripts/setup.js', ...(process.env.CI ? [] : ['--no-types'])]);
  const stage = scratchFolder('project');
  for (const name of readdirSync(root)) {
    if (!LEFT_OUT.test(name)) cpSync(join(root, name), join(stage, name), { recursive: true });
  }
  cpSync(buildWindowsAddon(), join(stage, 'build/Release/sockpeek.node'));
  for (const source of filesIn(['test', 'bench']).filter(isWindowsProgram)) {
    cpSync(compileForWindows(source), join(stage, source.replace(/\.c$/, '.exe')));
  }
  symlinkSync(windowsModules(), join(stage, 'node_modules'));

  // Benchmarks add their results to the project's own record.
  for (const folder of [join(root, '.cache/bench'), join(stage, '.cache')]) mkdirSync(folder, { recursive: true });
  symlinkSync(join(root, '.cache/bench'), join(stage, '.cache/bench'));
  return stage;
}
