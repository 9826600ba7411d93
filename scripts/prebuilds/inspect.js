import { statSync } from 'node:fs';
import { join } from 'node:path';
import { root } from '../support/run.js';
import { readElf, undefinedInElf, unresolvedInMachO } from './symbols.js';
import { fileOf } from './targets.js';

const MAX_BYTES = 450_000;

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

/** @param {string} symbol */
const comesFromNode = (symbol) => /^(napi|node_api|uv)_/.test(symbol);

/** @param {string} file */
function glibcFaults(file) {
  const elf = readElf(file, ['--version-info', '--section-headers']);
  const needs = [...elf.matchAll(/Name: (\S+) +Flags/g)].map(([, need = '']) => need);
  return [
    ...(needs.length === 0 ? ['shows no symbol versions'] : []),
    ...(elf.includes('.symtab') ? ['is not stripped'] : []),
    ...needs.filter(isAboveFloor).map((need) => `needs ${need}, which is newer than Node needs`),
  ];
}

/**
 * Node's own symbols must be left undefined, so the linker accepts any other too, and only a load would show it.
 * @param {string[]} symbols
 * @param {(symbol: string) => boolean} isMissing
 */
function linkFaults(symbols, isMissing) {
  if (!symbols.some(comesFromNode)) return ["shows none of Node's symbols"];
  return symbols
    .filter(isMissing)
    .map((symbol) => `needs ${symbol}: add it to the runtime in scripts/prebuilds/zig.js`);
}

/**
 * What makes a prebuild unfit to publish.
 * @param {import('./targets.js').Target} target
 */
export function faultsOf(target) {
  const file = join(root, fileOf(target));
  const { size } = statSync(file);
  const faults = size < MAX_BYTES ? [] : [`has ${size} bytes, and must stay under ${MAX_BYTES}`];
  if (target.libc === 'glibc') return [...faults, ...glibcFaults(file)];
  if (!target.zig) return faults;
  return faults.concat(
    target.libc === 'musl'
      ? linkFaults(undefinedInElf(file), (symbol) => /^(_Z|__cxa_(?!atexit|finalize)|__gxx|_Unwind)/.test(symbol))
      : linkFaults(unresolvedInMachO(file), (symbol) => !comesFromNode(symbol)),
  );
}
