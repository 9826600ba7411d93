import { execFile } from 'node:child_process';
import { availableParallelism } from 'node:os';
import { join, relative } from 'node:path';
import { readJson, root, run } from './run.js';

/**
 * Asks CMake which sources a build has, and how each is compiled. Nothing is built.
 * @param {string} folder where `compile_commands.json` goes, as a full path
 * @param {string[]} settings
 * @returns {{ file: string, command: string }[]}
 */
export function compileCommands(folder, settings) {
  const headers = ['node-api-headers/include', 'node-addon-api'].map((name) => join(root, 'node_modules', name));
  const common = ['-DCMAKE_EXPORT_COMPILE_COMMANDS=ON', `-DCMAKE_JS_INC=${headers.join(';')}`];
  run('cmake', ['-S', '.', '-B', folder, ...common, ...settings], { stdio: 'pipe' });
  return readJson(join(folder, 'compile_commands.json'));
}

/**
 * Runs a command for each source, one for each processor at a time. Prints how each went, and gives how many failed.
 * @param {{ file: string, program: string, args: string[] }[]} jobs
 * @param {import('node:child_process').ExecFileOptions} [options]
 */
export async function checkEach(jobs, options) {
  const queue = jobs.values();
  let failed = 0;
  const work = async () => {
    for (const { file, program, args } of queue) {
      await new Promise((resolve) =>
        execFile(program, args, { cwd: root, maxBuffer: 1 << 26, ...options }, (error, stdout, stderr) => {
          console.log(`${error ? 'FAIL' : 'ok  '} ${relative(root, file)}`);
          if (error) console.log(`${stdout}${stderr}` || error.message);
          resolve(error && failed++);
        }),
      );
    }
  };
  await Promise.all(Array.from({ length: availableParallelism() }, work));
  return failed;
}
