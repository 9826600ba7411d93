// Cross-compiles for Windows with MinGW-w64. None of this needs Wine.
import { copyFileSync, mkdirSync, readFileSync } from 'node:fs';
import { availableParallelism } from 'node:os';
import { dirname, join } from 'node:path';
import { fail, filesIn, isInstalled, isStale, root, run } from '../support/run.js';

const COMPILER = 'x86_64-w64-mingw32-gcc';

function checkToolchain() {
  if (!isInstalled(COMPILER)) fail('MinGW-w64 is missing: install it (apt install g++-mingw-w64-x86-64-posix)');
  if (!isInstalled('cmake')) fail('CMake is missing: install it (apt install cmake)');
}

/**
 * Builds the win32-x64 addon and gives its full path. Warnings are errors in CI.
 * @param {string} [folder] where to build, relative to the project
 */
export function buildWindowsAddon(folder = 'build-windows') {
  checkToolchain();
  const headers = ['node-api-headers/include', 'node-addon-api'].map((name) => join(root, 'node_modules', name));
  const settings = [
    `-DCMAKE_TOOLCHAIN_FILE=${join(import.meta.dirname, 'mingw.cmake')}`,
    '-DCMAKE_BUILD_TYPE=Release',
    `-DCMAKE_JS_INC=${headers.join(';')}`,
    `-DSOCKPEEK_WERROR=${process.env.CI ? 'ON' : 'OFF'}`,
  ];
  run('cmake', ['-S', '.', '-B', folder, ...settings], { stdio: 'pipe' });
  run('cmake', ['--build', folder, '--parallel', `${availableParallelism()}`], {
    stdio: ['ignore', 'pipe', 'inherit'],
  });
  return join(root, folder, 'sockpeek.node');
}

/**
 * Compiles one C file, unless that is done already, and gives the result's full path.
 * @param {string} source relative to the project
 * @param {'.exe' | '.dll'} [extension]
 */
export function compileForWindows(source, extension = '.exe') {
  const output = join('build-windows/programs', source.replace(/\.c$/, extension));
  // The whole folder, for the headers in it.
  if (isStale(output, [dirname(source)])) {
    checkToolchain();
    mkdirSync(join(root, dirname(output)), { recursive: true });
    const flags = ['-O2', '-Wall', '-Wextra', '-static', ...(process.env.CI ? ['-Werror'] : [])];
    if (extension === '.dll') flags.push('-shared');
    else if (/\bwmain\s*\(/.test(readFileSync(join(root, source), 'utf8'))) flags.push('-municode');
    run(COMPILER, [...flags, source, '-o', output, '-lws2_32', '-lntdll']);
  }
  return join(root, output);
}

/** @param {string} file */
function isWindowsProgram(file) {
  return file.endsWith('.c') && /^#include <(windows|winsock2)\.h>/m.test(readFileSync(join(root, file), 'utf8'));
}

/**
 * Puts an .exe beside each C file in test/ or bench/ that includes windows.h or winsock2.h.
 * @param {string} project the project's folder, or a copy of it
 */
export function buildPeers(project) {
  for (const source of filesIn(['test', 'bench']).filter(isWindowsProgram)) {
    copyFileSync(compileForWindows(source), join(project, source.replace(/\.c$/, '.exe')));
  }
}
