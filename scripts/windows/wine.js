// Runs Windows programs under Wine.
import { spawn, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { closeSync, copyFileSync, existsSync, mkdirSync, openSync, readSync, symlinkSync } from 'node:fs';
import { constants } from 'node:os';
import { join } from 'node:path';
import { fail, isInstalled, run } from '../support/run.js';
import { compileForWindows } from './build.js';
import { cached, nodeExe, pythonExe, scratchFolder } from './cache.js';

/** @type {string | undefined} */
let version;

/** Such as `wine-8.0`. */
function wineVersion() {
  if (version !== undefined) return version;
  if (!isInstalled('wineserver')) fail('Wine is missing: install it (apt install wine wine64)');
  return (version = String(run('wine', ['--version'], { stdio: 'pipe' }).stdout).replace(/\s.*/s, ''));
}

/** @param {string} prefix */
function wineEnvironment(prefix) {
  return {
    WINEPREFIX: prefix,
    WINEARCH: 'win64',
    WINEDEBUG: process.env.WINEDEBUG ?? '-all',
    // No offer to install .NET or a browser, no desktop menus, and no debugger that holds a crashed program open.
    WINEDLLOVERRIDES: 'mscoree,mshtml,winemenubuilder.exe,winedbg.exe=',
    // Wine decodes arguments and file names by the locale.
    LC_ALL: 'C.UTF-8',
    DISPLAY: '',
    // On Windows, tools colour their output even when it goes to a file.
    ...(process.stdout.isTTY ? {} : { NO_COLOR: '1' }),
    // The major version, for tests of what Wine does differently from Windows.
    SOCKPEEK_WINE: wineVersion().replace(/^wine-(\d+).*/, '$1'),
  };
}

/**
 * Ends every program of one prefix, and waits until its server has gone.
 * @param {string} prefix
 */
function stopWine(prefix) {
  const env = { ...process.env, ...wineEnvironment(prefix) };
  for (const flag of ['--kill', '--wait']) spawnSync('wineserver', [flag], { env, stdio: 'ignore' });
}

/** A Windows 10 installation. */
function installation() {
  return cached(wineVersion(), (prefix) => {
    const env = { ...process.env, ...wineEnvironment(prefix) };
    process.prependListener('exit', () => stopWine(prefix));
    run('wine', ['winecfg', '/v', 'win10'], { env, stdio: 'ignore' });
    run('wineserver', ['--wait'], { env });
    const dll = join(prefix, 'drive_c/windows/system32/bcryptprimitives.dll');
    if (!existsSync(dll)) copyFileSync(compileForWindows('scripts/windows/bcryptprimitives.c', '.dll'), dll);
  });
}

/**
 * Makes a prefix that borrows the installation's files. Wine starts a server for each prefix, so this script's programs
 * and pipe names are apart from any other's, and all of them can be ended with it.
 */
function privatePrefix() {
  const shared = installation();
  const prefix = scratchFolder('prefix');
  for (const file of ['system.reg', 'user.reg', 'userdef.reg', '.update-timestamp']) {
    copyFileSync(join(shared, file), join(prefix, file));
  }
  mkdirSync(join(prefix, 'dosdevices'));
  symlinkSync(join(shared, 'drive_c'), join(prefix, 'drive_c'));
  symlinkSync('../drive_c', join(prefix, 'dosdevices/c:'));
  symlinkSync('/', join(prefix, 'dosdevices/z:'));
  // First, so that nothing runs while its files are removed.
  process.prependListener('exit', () => stopWine(prefix));
  for (const signal of /** @type {const} */ (['SIGHUP', 'SIGINT', 'SIGTERM'])) {
    process.once(signal, () => process.exit(128 + constants.signals[signal]));
  }
  return prefix;
}

/** @type {string | undefined} */
let prefix;
let runs = 0;

/**
 * The name by which a Windows program knows a full Unix path.
 * @param {string} path
 */
export function windowsPath(path) {
  return `Z:${path.replaceAll('/', '\\')}`;
}

/**
 * @typedef {object} WineOptions
 * @property {string} [cwd]
 * @property {NodeJS.ProcessEnv} [env] added to this process's environment
 * @property {boolean} [quiet] do not print the output as it comes
 * @property {number} [timeout] milliseconds after which the program is ended; 30 minutes by default
 */

/**
 * Runs a Windows program to its end, and gives its exit code and all that it printed. What it leaves running is ended
 * when this script ends.
 * @param {string} program
 * @param {string[]} args
 * @param {WineOptions} [options]
 * @returns {Promise<{ status: number, output: string }>}
 */
export async function runInWine(program, args, { cwd, env, quiet = false, timeout = 30 * 60_000 } = {}) {
  prefix ??= privatePrefix();
  // Files, because node.exe fails with EBADF on a Unix pipe.
  const log = openSync(join(prefix, `output-${runs++}.log`), 'a+');
  const child = spawn('wine', [program, ...args], {
    cwd,
    env: { ...process.env, ...wineEnvironment(prefix), ...env },
    stdio: ['ignore', log, log],
    timeout,
    killSignal: 'SIGKILL',
  });

  /** @type {Buffer[]} */
  const chunks = [];
  let position = 0;
  const follow = () => {
    for (;;) {
      const buffer = Buffer.allocUnsafe(16 * 1024);
      const chunk = buffer.subarray(0, readSync(log, buffer, { position }));
      if (chunk.length === 0) return;
      position += chunk.length;
      chunks.push(chunk);
      if (!quiet) process.stdout.write(chunk);
    }
  };
  const timer = setInterval(follow, 200).unref();
  const [status, signal] = await once(child, 'exit');
  clearInterval(timer);
  follow();
  closeSync(log);
  if (signal) console.error(`sockpeek: ${program} was ended by ${signal}`);
  return { status: status ?? 1, output: Buffer.concat(chunks).toString() };
}

/**
 * `runInWine` for the official node.exe. `SOCKPEEK_PYTHON` tells it where CPython is.
 * @param {string[]} args
 * @param {WineOptions} [options]
 */
export function runNodeExe(args, options) {
  return runInWine(nodeExe(), args, {
    ...options,
    env: { SOCKPEEK_PYTHON: windowsPath(pythonExe()), ...options?.env },
  });
}
