import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { npm, readJson, root } from './run.js';

/** npm's record of what it installed. */
const RECORD = 'node_modules/.package-lock.json';

/** Compares versions, because checking out a branch changes the lock file's time whether or not it changes its text. */
function matchesLockFile() {
  if (!existsSync(join(root, RECORD))) return false;
  const installed = readJson(RECORD).packages;
  return Object.entries(readJson('package-lock.json').packages).every(
    // An optional package may be for another platform.
    ([path, { version, optional }]) => (installed[path] ? installed[path].version === version : optional || !path),
  );
}

/** Installs the project's dependencies, unless those in the lock file are there. */
export function installDependencies() {
  if (!matchesLockFile()) npm(['ci', '--include=dev', '--ignore-scripts']);
}
