import { execFile, fork } from 'node:child_process';
import { existsSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { onTestFinished } from 'vitest';

export const root = fileURLToPath(new URL('../..', import.meta.url));

/**
 * The path of an outside program. Where it is missing the test is skipped, except in Linux CI, which installs them all.
 * `context` is the test's first argument.
 */
export function program(context, name) {
  context.skip(process.platform === 'win32', `${name} is only run on POSIX`);
  const folders = [...process.env.PATH.split(delimiter), '/usr/sbin'];
  const path = folders.map((folder) => join(folder, name)).find(existsSync);
  if (!path && process.env.CI && process.platform === 'linux') throw new Error(`${name} must be installed in CI`);
  context.skip(!path, `${name} is not installed`);
  return path;
}

/** Runs a program to its end in the project's folder, with `input` as all of its standard input. */
export function runProgram(path, args, { input = '', ...options } = {}) {
  return new Promise((resolve) => {
    const child = execFile(path, args, { cwd: root, timeout: 50_000, ...options }, (_, stdout, stderr) =>
      resolve({ code: child.exitCode, signal: child.signalCode, stdout, stderr }),
    );
    child.stdin.on('error', () => {}).end(input);
    onTestFinished(() => void child.kill());
  });
}

/** Sends `input` as a request's body. curl hangs at start-up if AddressSanitizer is preloaded into it. */
export function uploadWithCurl(context, url, flags, input) {
  const args = ['-sS', '--noproxy', '*', ...flags, '--data-binary', '@-', url];
  return runProgram(program(context, 'curl'), args, { input, env: { ...process.env, LD_PRELOAD: undefined } });
}

/** Runs an ES module in a new Node process, where `'sockpeek'` is the built package. */
export function runScript(source, { flags = [], ...options } = {}) {
  return runProgram(process.execPath, [...flags, '--input-type=module', '-e', source], options);
}

/** Forks a JavaScript file, and ends it with the test. */
export function forkChild(url, args = [], options = {}) {
  const child = fork(fileURLToPath(url), args, { execArgv: [], ...options });
  onTestFinished(() => void child.kill());
  return child;
}
