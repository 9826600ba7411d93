import { isInstalled } from '../support/run.js';

/**
 * @typedef {object} Target
 * @property {string} name such as `linux-x64`, the folder in `prebuilds/`
 * @property {string} platform
 * @property {string} arch
 * @property {'glibc' | 'musl'} [libc]
 * @property {{ prefix: string, debian: string }} [cross] the start of its tools' names, and the package that has them
 */

/** @type {Target} */
export const host = { name: `${process.platform}-${process.arch}`, platform: process.platform, arch: process.arch };
if (process.platform === 'linux') {
  const { header } = /** @type {{ header: { glibcVersionRuntime?: string } }} */ (process.report.getReport());
  host.libc = header.glibcVersionRuntime ? 'glibc' : 'musl';
}

/** @type {Target[]} */
const crossTargets = [
  {
    name: 'linux-arm64',
    platform: 'linux',
    arch: 'arm64',
    libc: 'glibc',
    cross: { prefix: 'aarch64-linux-gnu-', debian: 'g++-aarch64-linux-gnu' },
  },
  {
    name: 'win32-x64',
    platform: 'win32',
    arch: 'x64',
    cross: { prefix: 'x86_64-w64-mingw32-', debian: 'g++-mingw-w64-x86-64-posix' },
  },
];

/** What this machine can build, given the compilers: its own addon, and on x64 Linux with glibc two more. */
export const targets = host.name === 'linux-x64' && host.libc === 'glibc' ? [host, ...crossTargets] : [host];

/** @param {Target} target */
export function hasCompiler({ cross }) {
  return !cross || isInstalled(`${cross.prefix}g++`);
}

/**
 * Where prebuildify puts a target's addon, relative to the project.
 * @param {Target} target
 */
export function fileOf({ name, libc }) {
  return `prebuilds/${name}/sockpeek${libc ? `.${libc}` : ''}.node`;
}
