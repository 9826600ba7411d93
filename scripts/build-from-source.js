// Builds the addon in an installed copy of the package, for a platform that has no prebuild. The build tools are no
// dependency of the package, so they are installed in a temporary folder, and only the addon is kept.
import { cpSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { checkToolchain, cmakeJs } from './support/cmake.js';
import { npm, readJson, root, temporaryFolder } from './support/run.js';

const ADDON = 'build/Release/sockpeek.node';

checkToolchain();
const cwd = temporaryFolder('build');
const { binary, devDependencies } = readJson('package.json');
const dependencies = Object.fromEntries(['cmake-js', 'node-addon-api'].map((name) => [name, devDependencies[name]]));
writeFileSync(join(cwd, 'package.json'), JSON.stringify({ binary, dependencies }));
for (const path of ['native', 'CMakeLists.txt']) cpSync(join(root, path), join(cwd, path), { recursive: true });

npm(['install', '--ignore-scripts', '--no-audit', '--prefer-offline'], { cwd, stdio: 'pipe' });
cmakeJs('build', { cwd });
// Writing over the old file would crash a process that has it loaded.
rmSync(join(root, ADDON), { force: true });
cpSync(join(cwd, ADDON), join(root, ADDON));
console.log(`sockpeek: built ${join(root, ADDON)}`);
