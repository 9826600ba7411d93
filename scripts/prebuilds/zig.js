// Builds the addons for macOS and musl on x64 Linux. Zig brings those systems' headers and a linker for them.
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { checkEach, compileCommands } from '../support/compile-commands.js';
import { condaProgram } from '../support/conda.js';
import { fail, root, run } from '../support/run.js';

const ZIG_VERSION = '0.13.0';

/** CMake would find out what compiler this is by linking a program, and for macOS ask for Apple's tools. */
const KNOWN_COMPILER = [
  ...['ID=Clang', 'ID_RUN=ON', 'VERSION=18', 'FORCED=ON'].map((fact) => `-DCMAKE_CXX_COMPILER_${fact}`),
  ...['STANDARD_COMPUTED_DEFAULT=17', 'EXTENSIONS_COMPUTED_DEFAULT=ON'].map((fact) => `-DCMAKE_CXX_${fact}`),
  '-DCMAKE_INSTALL_NAME_TOOL=true',
  '-DCMAKE_OSX_DEPLOYMENT_TARGET=',
];

/** The header keeps libc++ from calling a function that it has only from macOS 13.3. */
const HEADER = '#define _LIBCPP_VERBOSE_ABORT(...) __builtin_abort()\n';
const FLAGS = ['-O2', '-g0', '-DNDEBUG', '-D_LIBCPP_DISABLE_VISIBILITY_ANNOTATIONS', '-include', 'abort.h'];

/** musl's CMSG macros give a `size_t` for fields that it declares narrower. */
const MUSL_FLAGS = ['-Wno-error=shorten-64-to-32'];

/** What hash tables and shared pointers need of libc++. Zig would take over a minute to build all of it. */
const LIBCXX_SOURCES = ['hash.cpp', 'memory.cpp'];
const RUNTIME_FLAGS = [
  ...['-std=c++20', '-D_LIBCPP_BUILDING_LIBRARY', '-fno-exceptions', '-fno-rtti', '-fPIC', '-w'],
  ...['-fvisibility=hidden', '-fvisibility-global-new-delete=force-hidden', '-ffunction-sections', '-fdata-sections'],
];

/**
 * CMake picks the sources and their flags. Warnings are errors, since the compiler's version is fixed.
 * @param {string} triple Zig's name for the target
 * @param {string} folder an empty folder to build in, as a full path
 * @param {string} output
 */
export async function buildWithZig(triple, folder, output) {
  const zig = condaProgram('zig', ZIG_VERSION);
  const cache = join(folder, 'zig');
  const options = { cwd: folder, env: { ...process.env, ZIG_GLOBAL_CACHE_DIR: cache, ZIG_LOCAL_CACHE_DIR: cache } };
  const isMacos = triple.includes('macos');

  const commands = compileCommands(folder, [
    `-DCMAKE_SYSTEM_NAME=${isMacos ? 'Darwin' : 'Linux'}`,
    `-DCMAKE_CXX_COMPILER=${zig};c++;-target;${triple}`,
    `-DCMAKE_CXX_FLAGS=${[...FLAGS, ...(isMacos ? [] : MUSL_FLAGS)].join(' ')}`,
    '-DSOCKPEEK_WERROR=ON',
    ...KNOWN_COMPILER,
  ]);
  writeFileSync(join(folder, 'abort.h'), HEADER);
  // Parsing this header is two thirds of the time that a source takes.
  writeFileSync(join(folder, 'common.h'), '#include <napi.h>\n');
  const compiler = commands[0]?.command.replace(/ -o .*/, '');
  run('sh', ['-c', `${compiler} -x c++-header common.h -o common.pch`], options);

  const jobs = commands.map(({ file, command }) => ({
    file,
    program: 'sh',
    args: ['-c', `${command} -include-pch common.pch`],
    object: / -o (\S+)/.exec(command)?.[1] ?? '',
  }));
  const runtime = LIBCXX_SOURCES.map((name) => join(zig, '../../lib/zig/libcxx/src', name));
  for (const [i, file] of [join(root, 'scripts/prebuilds/runtime.cc'), ...runtime].entries()) {
    const object = `runtime-${i}.o`;
    const args = ['c++', '-target', triple, ...FLAGS, ...RUNTIME_FLAGS, '-c', file, '-o', object];
    jobs.push({ file, program: zig, args, object });
  }
  if (await checkEach(jobs, options)) fail(`the addon does not compile for ${triple}`);

  const linker = isMacos
    ? '-Wl,-undefined,dynamic_lookup,-dead_strip,-install_name,sockpeek.node'
    : '-Wl,--gc-sections,-z,relro,-z,now';
  const objects = jobs.map(({ object }) => object);
  // Zig builds its helper routines for each target once, and keeps them here.
  options.env.ZIG_GLOBAL_CACHE_DIR = join(root, '.cache/zig');
  run(zig, ['cc', '-target', triple, '-shared', '-s', '-O2', linker, ...objects, '-o', output], options);
}
