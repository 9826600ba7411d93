// A user's project, in an empty folder outside the checkout.
import { cpSync, mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fail, npm, root, run, temporaryFolder } from '../support/run.js';

/** What job.cjs prints last. */
export const DONE = 'job done';

/** Packs the project, and gives the tarball's path and the files in it. */
export function pack() {
  const folder = temporaryFolder('tarball');
  const { stdout } = npm(['pack', '--silent', '--pack-destination', folder], { stdio: ['ignore', 'pipe', 'inherit'] });
  const tarball = join(folder, String(stdout).trim());
  const listing = String(run('tar', ['-tzf', tarball], { stdio: 'pipe' }).stdout);
  return { tarball, files: listing.split('\n').flatMap((line) => (line ? [line.replace('package/', '')] : [])) };
}

/** Makes a project that holds the programs and has nothing installed, and gives its folder. */
export function emptyProject() {
  // With a space, as in many a home folder.
  const cwd = join(temporaryFolder('user'), 'my app');
  mkdirSync(cwd);
  cpSync(join(import.meta.dirname, 'programs'), cwd, { recursive: true });
  writeFileSync(join(cwd, 'package.json'), '{ "private": true }');
  return cwd;
}

/**
 * Makes a project, runs `npm install` with `args` there, and gives its folder.
 * @param {string[]} args
 */
export function install(args) {
  const cwd = emptyProject();
  npm(['install', '--no-audit', '--prefer-offline', ...args], { cwd, stdio: 'pipe' });
  return cwd;
}

/**
 * Runs a command line, with the checkout's tools on the path.
 * @param {string} cwd
 * @param {string} command
 */
export function shell(cwd, command) {
  const PATH = `${join(root, 'node_modules/.bin')}:${process.env.PATH}`;
  const env = { ...process.env, PATH, npm_config_prefer_offline: 'true', npm_config_audit: 'false' };
  return run('sh', ['-c', command], { cwd, env, stdio: 'pipe' });
}

/**
 * Runs a program that calls job.cjs, and ends the script unless the job is done.
 * @param {string} cwd
 * @param {string[]} command
 * @param {string} [expected] `addon`, or a regular expression for the reason that there is none
 */
export function runJob(cwd, [program = '', ...args], expected = 'addon') {
  // An empty PATH has no compiler on it, and no variable can point at another addon.
  const env = { PATH: '', HOME: cwd, NO_COLOR: '1', DENO_NO_UPDATE_CHECK: '1', DO_NOT_TRACK: '1' };
  const { stdout } = run(program, [...args, expected], { cwd, env, stdio: 'pipe', timeout: 120_000 });
  if (!String(stdout).includes(DONE)) fail(`${args.join(' ')} ended before its job was done`);
}
