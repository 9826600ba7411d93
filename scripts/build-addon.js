import { fail, isInstalled, isStale, runTool } from './support/run.js';

function checkToolchain() {
  if (!isInstalled('cmake')) {
    fail('CMake is missing: install it (apt install cmake, brew install cmake, or winget install Kitware.CMake)');
  }
  // On Windows cmake-js finds Visual Studio itself, and says so when there is none.
  if (process.platform === 'win32') return;
  if (!(process.env.CXX ? [process.env.CXX] : ['c++', 'g++', 'clang++']).some(isInstalled)) {
    fail('a C++ compiler is missing: install one (apt install g++, apk add g++, or xcode-select --install)');
  }
  if (!['ninja', 'make'].some(isInstalled)) fail('make is missing: install it (apt install make, or apk add make)');
}

/** Builds `build/Release/sockpeek.node` with cmake-js, unless it is up to date. */
export function buildAddon() {
  if (!isStale('build/Release/sockpeek.node', ['native', 'CMakeLists.txt'])) return;
  checkToolchain();
  console.error('sockpeek: building the addon');
  const werror = `--CDSOCKPEEK_WERROR=${process.env.CI ? 'ON' : 'OFF'}`;
  runTool('cmake-js', 'cmake-js', ['compile', '--log-level', 'error', werror], { stdio: 'pipe' });
}
