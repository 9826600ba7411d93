// What prebuildify runs in place of node-gyp. It must leave the addon in build/Release below the current folder.
import { cpSync } from 'node:fs';
import { relative, resolve } from 'node:path';
import { cmakeJs } from '../support/cmake.js';
import { root } from '../support/run.js';
import { buildWindowsAddon } from '../windows/build.js';
import { targets } from './targets.js';

const { PREBUILD_PLATFORM: platform, PREBUILD_ARCH: arch } = process.env;
const cross = targets.find(({ name }) => name === `${platform}-${arch}`)?.cross;
const out = resolve('build');

if (!cross) {
  cmakeJs('build', { out });
} else if (platform === 'win32') {
  cpSync(buildWindowsAddon(relative(root, out)), resolve(out, 'Release/sockpeek.node'));
} else {
  cmakeJs('build', { out, defines: { CMAKE_SYSTEM_NAME: 'Linux', CMAKE_CXX_COMPILER: `${cross.prefix}g++` } });
}
