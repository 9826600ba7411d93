// Runs clang-tidy on the sources of this machine's addon, and on x64 Linux also on those of the Windows addon.
// Arguments keep only the files whose paths contain one of them.
import { join } from 'node:path';
import { hasCompiler, targets } from './prebuilds/targets.js';
import { checkEach, compileCommands } from './support/compile-commands.js';
import { installDependencies } from './support/dependencies.js';
import { fail, isInstalled, root, run, temporaryFolder } from './support/run.js';

if (!isInstalled('clang-tidy')) fail('clang-tidy is missing: install it (apt install clang-tidy)');
installDependencies();
const scratch = temporaryFolder('tidy');
const filters = process.argv.slice(2);

/**
 * @param {string} name
 * @param {string[]} settings for CMake
 * @param {string[]} flags for clang
 */
function jobsFor(name, settings, flags) {
  const folder = join(scratch, name);
  const args = ['--quiet', '-p', folder, ...flags.map((flag) => `--extra-arg=${flag}`)];
  return compileCommands(folder, settings).map(({ file }) => ({ file, program: 'clang-tidy', args: [...args, file] }));
}

/**
 * Clang does not find MinGW's C++ headers where Debian puts them.
 * @param {string} compiler
 */
function libraryHeaders(compiler) {
  const { stderr } = run(compiler, ['-xc++', '-E', '-v', '-'], { stdio: 'pipe', input: '' });
  return [...String(stderr).matchAll(/^ (\/\S+\/c\+\+\S*)$/gm)].map(([, folder]) => `-isystem${folder}`);
}

// Undefined, because the renaming that native/posix/sources.cmake does for GCC is no part of the sources.
const jobs = jobsFor('host', [], ['-U__throw_bad_array_new_length']);
const windows = targets.find(({ platform, cross }) => cross && platform === 'win32');
if (windows?.cross) {
  if (!hasCompiler(windows)) fail(`MinGW-w64 is missing: install it (apt install ${windows.cross.debian})`);
  const settings = [`-DCMAKE_TOOLCHAIN_FILE=${join(root, 'scripts/windows/mingw.cmake')}`];
  const flags = ['--target=x86_64-w64-mingw32', ...libraryHeaders(`${windows.cross.prefix}g++`)];
  jobs.push(...jobsFor('windows', settings, flags).filter(({ file }) => !jobs.some((job) => job.file === file)));
}

const asked = jobs.filter(({ file }) => filters.length === 0 || filters.some((filter) => file.includes(filter)));
if (asked.length === 0) fail(`no source matches ${filters.join(' or ')}`);
const failed = await checkEach(asked);
if (failed > 0) fail(`clang-tidy found faults in ${failed} of ${asked.length} files`);
