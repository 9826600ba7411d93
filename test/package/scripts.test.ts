import { cpSync, existsSync, mkdirSync, mkdtempSync, readFileSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { beforeEach, describe, expect, onTestFinished, test } from 'vitest';
import { isAboveFloor } from '../../scripts/prebuilds/inspect.js';
import { root, runProgram, runScript } from '../support/programs.js';

beforeEach((context) => context.skip(process.platform === 'win32', 'stands in for tools with shell scripts'));

/** A copy of the build's inputs. Its PATH has only `tools`, each a script that prints its name and arguments. */
function checkout(tools = []) {
  const cwd = mkdtempSync(join(tmpdir(), 'sockpeek-'));
  onTestFinished(() => rmSync(cwd, { recursive: true, force: true }));
  for (const path of ['scripts', 'native', 'CMakeLists.txt', 'package.json', 'package-lock.json']) {
    cpSync(join(root, path), join(cwd, path), { recursive: true });
  }
  const write = (path, text) => {
    mkdirSync(dirname(join(cwd, path)), { recursive: true });
    writeFileSync(join(cwd, path), text, { mode: 0o755 });
  };
  for (const tool of tools) write(`bin/${tool}`, `#!/bin/sh\necho ${tool} "$@"\n`);
  return { write, options: { cwd, env: { ...process.env, CXX: '', PATH: join(cwd, 'bin') } } };
}

describe.for(['setup.js', 'build-from-source.js'])('%s', (script) => {
  test.for([
    ['CMake', ['g++', 'make']],
    ['a C++ compiler', ['cmake', 'make']],
    ['make', ['cmake', 'clang++']],
  ])('says in one line that %s is missing', async ([name, tools]) => {
    const { options } = checkout([...tools, 'npm']);
    const { code, stdout, stderr } = await runProgram(process.execPath, [`scripts/${script}`], options);
    expect([code, stdout]).toEqual([1, '']);
    expect(stderr.split('\n')).toEqual([expect.stringContaining(`${name} is missing: install`), '']);
  });
});

test.for([
  ['nothing is installed', undefined, true],
  ['all is as the lock file says', {}, false],
  ['an optional package is missing', { 'node_modules/esbuild-for-another-platform': undefined }, false],
  ['a package is missing', { 'node_modules/a': undefined }, true],
  ['a package has another version', { 'node_modules/a': { version: '0.9.0' } }, true],
])('dependencies are installed only if needed: %s', async ([, differences, installs]) => {
  const { write, options } = checkout(['npm']);
  const packages = {
    'node_modules/a': { version: '1.0.0' },
    'node_modules/esbuild-for-another-platform': { version: '1.0.0', optional: true },
  };
  write('package-lock.json', JSON.stringify({ packages: { '': {}, ...packages } }));
  if (differences) {
    write('node_modules/.package-lock.json', JSON.stringify({ packages: { ...packages, ...differences } }));
  }
  const source = `(await import('./scripts/support/dependencies.js')).installDependencies()`;
  const { stdout, code } = await runScript(source, options);
  expect([code, stdout.startsWith('npm ci')]).toEqual([0, installs]);
});

test('a prebuild is built again when a source changes, or removed if it cannot be', async () => {
  const { write, options } = checkout(['cmake', 'g++', 'make']);
  // Stands in for prebuildify. Its "addon" is the text of one source.
  write('tools/prebuildify/package.json', '{ "type": "commonjs", "bin": "bin.js" }');
  write(
    'tools/prebuildify/bin.js',
    `const fs = require('node:fs');
     const flag = (name) => process.argv.find((arg) => arg.startsWith('--' + name + '='))?.split('=')[1];
     const folder = 'prebuilds/' + flag('platform') + '-' + flag('arch');
     fs.mkdirSync(folder, { recursive: true });
     fs.copyFileSync('native/addon.cc', folder + '/' + ['sockpeek', flag('tag-libc'), 'node'].filter(Boolean).join('.'));`,
  );
  symlinkSync('tools', join(options.cwd, 'node_modules'));
  const call = (code) =>
    runScript(
      `import { prebuild, refreshPrebuilds } from './scripts/prebuilds/build.js';
       import { fileOf, host } from './scripts/prebuilds/targets.js';
       ${code}`,
      options,
    );

  const own = join(options.cwd, (await call('prebuild(host); console.log(fileOf(host))')).stdout.trim());
  const foreign = join(options.cwd, 'prebuilds/aix-ppc64/sockpeek.node');
  for (const suffix of ['', '.sources']) cpSync(own + suffix, foreign + suffix);
  expect(await call('prebuild(host); refreshPrebuilds()')).toMatchObject({ code: 0, stderr: '' });
  expect(existsSync(foreign)).toBe(true);

  write('native/addon.cc', 'changed');
  expect((await call('refreshPrebuilds()')).stderr).toContain('removing prebuilds/aix-ppc64/sockpeek.node');
  expect([readFileSync(own, 'utf8'), existsSync(foreign)]).toEqual(['changed', false]);
});

test("symbol versions are held to Node's own", () => {
  const within = ['GLIBC_2.2.5', 'GLIBC_2.9', 'GLIBC_2.28', 'GLIBCXX_3.4', 'GLIBCXX_3.4.21', 'CXXABI_1.3.9'];
  const above = ['GLIBC_2.29', 'GLIBCXX_3.4.29', 'CXXABI_1.3.13', 'GLIBC_ABI_DT_RELR', 'GLIBC_PRIVATE'];
  expect([...within, ...above].filter(isAboveFloor)).toEqual(above);
});
