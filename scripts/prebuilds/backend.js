// What prebuildify runs in place of node-gyp. It must leave the addon in build/Release below the current folder.
import { cpSync, mkdirSync } from 'node:fs';
import { relative, resolve } from 'node:path';
import { cmakeJs } from '../support/cmake.js';
import { root } from '../support/run.js';
import { buildWindowsAddon } from '../windows/build.js';
import { host, targets } from './targets.js';
import { buildWithZig } from './zig.js';

const { platform, cross, zig } = targets.find(({ name }) => name === process.env.SOCKPEEK_TARGET) ?? host;
const out = resolve('build');

if (zig) {
  mkdirSync(resolve(out, 'Release'), { recursive: true });
  await buildWithZig(zig, out, resolve(out, 'Release/sockpeek.node'));
} else if (!cross) {
  cmakeJs('build', { out });
} else if (platform === 'win32') {
  cpSync(buildWindowsAddon(relative(root, out)), resolve(out, 'Release/sockpeek.node'));
} else {
  cmakeJs('build', { out, defines: { CMAKE_SYSTEM_NAME: 'Linux', CMAKE_CXX_COMPILER: `${cross.prefix}g++` } });
}
