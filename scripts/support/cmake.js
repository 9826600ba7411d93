import { availableParallelism } from 'node:os';
import { fail, isInstalled, runTool } from './run.js';

/** Ends the script with one line if this machine cannot build the addon. */
export function checkToolchain() {
  if (!isInstalled('cmake')) {
    fail('CMake is missing: install it (apt install cmake, brew install cmake, or winget install Kitware.CMake)');
  }
  // On Windows cmake-js finds Visual Studio itself, and says so when there is none.
  if (process.platform === 'win32') return;
  if (!(process.env.CXX ? [process.env.CXX] : ['g++', 'clang++']).some(isInstalled)) {
    fail('a C++ compiler is missing: install one (apt install g++, apk add g++, or xcode-select --install)');
  }
  if (!['ninja', 'make'].some(isInstalled)) fail('make is missing: install it (apt install make, or apk add make)');
}

/**
 * Runs a command of cmake-js, and shows its output only if it fails. Warnings are errors in the project's own CI.
 * @param {'build' | 'compile' | 'configure' | 'rebuild'} command
 * @param {object} [options]
 * @param {string} [options.out] the build folder; the addon lands in its `Release`
 * @param {Record<string, string>} [options.defines] CMake variables
 * @param {string} [options.cwd] another project, with a cmake-js of its own
 */
export function cmakeJs(command, { out = 'build', defines = {}, cwd } = {}) {
  // A git dependency is built in its user's CI, whose compiler may have new warnings.
  const strict = process.env.CI && !cwd && process.env.npm_lifecycle_event !== 'prepare';
  const variables = Object.entries({ SOCKPEEK_WERROR: strict ? 'ON' : 'OFF', ...defines });
  const args = [
    command,
    '--log-level=error',
    `--out=${out}`,
    `--parallel=${availableParallelism()}`,
    ...variables.map(([key, value]) => `--CD${key}=${value}`),
  ];
  runTool(cwd ? `${cwd}/node_modules/cmake-js` : 'cmake-js', 'cmake-js', args, { stdio: 'pipe', ...(cwd && { cwd }) });
}
