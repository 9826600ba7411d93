import { statSync } from 'node:fs';
import { join } from 'node:path';
import { root, run } from '../support/run.js';

const MAX_BYTES = 300_000;

/** The newest symbol versions that the official Node 20 for Linux needs. */
const FLOOR = new Map([
  ['GLIBC', '2.28'],
  ['GLIBCXX', '3.4.21'],
  ['CXXABI', '1.3.9'],
  ['GCC', '3.4'],
]);

/** @param {string} need such as `GLIBC_2.17` */
export function isAboveFloor(need) {
  const [, library = '', version = ''] = /^([A-Z]+)_([\d.]+)$/.exec(need) ?? [];
  const floor = FLOOR.get(library);
  return !floor || version.localeCompare(floor, 'en', { numeric: true }) > 0;
}

/**
 * What makes a prebuild unfit to publish.
 * @param {string} file relative to the project
 */
export function faultsOf(file) {
  const { size } = statSync(join(root, file));
  const faults = size < MAX_BYTES ? [] : [`has ${size} bytes, and must stay under ${MAX_BYTES}`];
  if (!file.endsWith('.glibc.node')) return faults;

  const options = /** @type {const} */ ({ stdio: 'pipe', env: { ...process.env, LC_ALL: 'C' } });
  const elf = String(run('readelf', ['--wide', '--version-info', '--section-headers', file], options).stdout);
  const needs = [...elf.matchAll(/Name: (\S+) +Flags/g)].map(([, need = '']) => need);
  if (needs.length === 0) faults.push('shows no symbol versions');
  if (elf.includes('.symtab')) faults.push('is not stripped');
  return [...faults, ...needs.filter(isAboveFloor).map((need) => `needs ${need}, which is newer than Node needs`)];
}
