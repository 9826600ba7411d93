import { isInstalled } from '../support/run.js';

/**
 * @typedef {object} Target
 * @property {string} name such as `linux-x64`
 * @property {string} platform
 * @property {string} arch
 * @property {'glibc' | 'musl'} [libc]
 * @property {{ prefix: string, debian: string }} [cross] the start of its tools' names, and the package that has them
 * @property {string} [zig] Zig's name for it, if Zig builds it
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
  // The versions are the oldest that Node 20 runs on.
  { name: 'darwin-arm64', platform: 'darwin', arch: 'arm64', zig: 'aarch64-macos.11.0' },
  { name: 'darwin-x64', platform: 'darwin', arch: 'x64', zig: 'x86_64-macos.10.15' },
  { name: 'linux-x64-musl', platform: 'linux', arch: 'x64', libc: 'musl', zig: 'x86_64-linux-musl' },
  { name: 'linux-arm64-musl', platform: 'linux', arch: 'arm64', libc: 'musl', zig: 'aarch64-linux-musl' },
];

/** What this machine can build, given the compilers: its own addon, and on x64 Linux with glibc all the others. */
export const targets = host.name === 'linux-x64' && host.libc === 'glibc' ? [host, ...crossTargets] : [host];

/** @param {Target} target */
export function hasCompiler({ cross, zig }) {
  if (zig) return isInstalled('micromamba');
  return !cross || isInstalled(`${cross.prefix}g++`);
}

/**
 * Where prebuildify puts a target's addon, relative to the project.
 * @param {Target} target
 */
export function fileOf({ platform, arch, libc }) {
  return `prebuilds/${platform}-${arch}/sockpeek${libc ? `.${libc}` : ''}.node`;
}
