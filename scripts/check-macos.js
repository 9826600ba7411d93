// Compiles the addon for macOS on x64 Linux, with warnings as errors. Zig has the system's headers. Nothing is
// linked, run or kept.
import { join } from 'node:path';
import { checkEach, compileCommands } from './support/compile-commands.js';
import { condaProgram } from './support/conda.js';
import { installDependencies } from './support/dependencies.js';
import { fail, temporaryFolder } from './support/run.js';

installDependencies();
const zig = condaProgram('zig', '0.13.0');
const scratch = temporaryFolder('macos');
process.env.ZIG_GLOBAL_CACHE_DIR = process.env.ZIG_LOCAL_CACHE_DIR = join(scratch, 'zig');

for (const arch of ['aarch64', 'x86_64']) {
  console.log(`${arch}-macos`);
  const cwd = join(scratch, arch);
  const commands = compileCommands(cwd, [
    '-DCMAKE_SYSTEM_NAME=Darwin',
    `-DCMAKE_CXX_COMPILER=${zig};c++;-target;${arch}-macos`,
    // CMake would find out what compiler this is by linking a program, and ask for Apple's tools.
    ...['ID=Clang', 'ID_RUN=ON', 'VERSION=18', 'FORCED=ON'].map((fact) => `-DCMAKE_CXX_COMPILER_${fact}`),
    ...['STANDARD_COMPUTED_DEFAULT=17', 'EXTENSIONS_COMPUTED_DEFAULT=ON'].map((fact) => `-DCMAKE_CXX_${fact}`),
    '-DCMAKE_INSTALL_NAME_TOOL=true',
    '-DCMAKE_OSX_DEPLOYMENT_TARGET=',
    '-DSOCKPEEK_WERROR=ON',
  ]);
  const jobs = commands.map(({ file, command }) => ({ file, program: 'sh', args: ['-c', command] }));
  if (await checkEach(jobs, { cwd })) fail(`the addon does not compile for ${arch}-macos`);
}
