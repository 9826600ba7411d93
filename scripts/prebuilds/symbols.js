// The symbols that an addon leaves for the process that loads it to supply.
import { readFileSync } from 'node:fs';
import { run } from '../support/run.js';

const LC_SYMTAB = 2;
const N_EXT = 1;
const DYNAMIC_LOOKUP_ORDINAL = 0xfe;

/**
 * Those of a Mach-O file that the linker found in no library, without their leading underscore.
 * @param {string} file
 */
export function unresolvedInMachO(file) {
  const bytes = readFileSync(file);
  let command = 32;
  while (bytes.readUInt32LE(command) !== LC_SYMTAB) command += bytes.readUInt32LE(command + 4);
  const [table = 0, count = 0, strings = 0] = [8, 12, 16].map((field) => bytes.readUInt32LE(command + field));
  return Array.from({ length: count }, (_, i) => table + 16 * i)
    .filter((symbol) => bytes[symbol + 4] === N_EXT && [0, DYNAMIC_LOOKUP_ORDINAL].includes(bytes[symbol + 7] ?? 0))
    .map((symbol) => strings + bytes.readUInt32LE(symbol))
    .map((name) => bytes.toString('latin1', name + 1, bytes.indexOf(0, name)));
}

/**
 * @param {string} file
 * @param {string[]} flags
 */
export function readElf(file, flags) {
  const env = { ...process.env, LC_ALL: 'C' };
  return String(run('readelf', ['--wide', ...flags, file], { stdio: 'pipe', env }).stdout);
}

/**
 * All of an ELF file's, which do not say what library they come from.
 * @param {string} file
 */
export function undefinedInElf(file) {
  return [...readElf(file, ['--dyn-syms']).matchAll(/ UND (\S+)/g)].map(([, name = '']) => name);
}
