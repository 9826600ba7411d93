// Packs the project and uses the result in every way that docs/install.md describes. Needs x64 Linux with the cross
// compilers, micromamba and Wine. Arguments keep only the checks whose names contain one of them.
import assert from 'node:assert/strict';
import { cpSync, existsSync, readFileSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { basename, join } from 'node:path';
import { fileOf, host, targets } from '../prebuilds/targets.js';
import { runChecks } from '../support/checks.js';
import { download } from '../support/download.js';
import { readJson, root, run, runTool, temporaryFolder } from '../support/run.js';
import { runNodeExe } from '../windows/wine.js';
import { bundlerChecks, bundleWithWebpack, checkTraced } from './bundlers.js';
import { DONE, emptyProject, pack, runJob, shell } from './consumer.js';
import { documented, linksIn } from './manual.js';

const JEST_VERSION = '30.5.2';

const node = process.execPath;

// This also checks each prebuild's size and symbols.
run(node, ['scripts/prebuilds.js']);
const { tarball, files } = pack();
const app = emptyProject();
cpSync(tarball, join(app, basename(tarball)));
shell(app, `${documented('npm install ./sockpeek-')} --ignore-scripts`);
const installed = join(app, 'node_modules/sockpeek');

/** A copy of `app`, for a check that changes it. */
function newProject() {
  const cwd = emptyProject();
  cpSync(app, cwd, { recursive: true, verbatimSymlinks: true });
  return cwd;
}

/** The working tree as a repository of its own, so that changes not yet committed are tested too. */
function gitUrl() {
  const cwd = temporaryFolder('repository');
  const { stdout } = run('git', ['ls-files', '-z', '--cached', '--others', '--exclude-standard'], { stdio: 'pipe' });
  for (const file of String(stdout).split('\0')) {
    if (file && existsSync(join(root, file))) cpSync(join(root, file), join(cwd, file));
  }
  const author = '-c user.name=test -c user.email=test@example.test -c commit.gpgsign=false';
  shell(cwd, `git init && git add --all && git ${author} commit --message=Test`);
  return `git+file://${cwd}`;
}

/**
 * Compiles a strict TypeScript program, and runs it.
 * @param {string} extension says what kind of module it is
 * @param {string} flags
 */
function checkTypeScript(extension, flags) {
  const cwd = newProject();
  cpSync(join(cwd, 'typed.ts'), join(cwd, `main${extension}`));
  for (const name of ['@types/node', 'undici-types']) {
    cpSync(join(root, 'node_modules', name), join(cwd, 'node_modules', name), { recursive: true });
  }
  const strict = '--strict --exactOptionalPropertyTypes --noUncheckedIndexedAccess --skipDefaultLibCheck';
  shell(cwd, `tsc ${strict} --target es2022 --lib es2022 ${flags} main${extension}`);
  runJob(cwd, [node, `main${extension.replace('ts', 'js')}`]);
}

/**
 * @param {string[]} flags for Node
 * @param {string} file
 */
function checkJest(flags, file) {
  const jest = join(download('jest', JEST_VERSION), 'bin/jest.js');
  const env = { ...process.env, TMPDIR: temporaryFolder('jest') };
  run(node, [...flags, jest, '--testTimeout=30000', file], { cwd: app, env, stdio: 'pipe', timeout: 120_000 });
}

await runChecks({
  'the tarball holds the prebuilds, and no test, benchmark or install script'() {
    for (const file of [...targets.map(fileOf), 'LICENSE']) assert.ok(files.includes(file), `${file} is missing`);
    const unwanted = /^(test|bench|lib|build|out\/bench)\/|\.test\.|\.sources$|^binding\.gyp$/;
    assert.deepEqual(
      files.filter((file) => unwanted.test(file)),
      [],
    );
    const { scripts, dependencies } = readJson(join(installed, 'package.json'));
    for (const name of ['preinstall', 'install', 'postinstall']) assert.equal(scripts[name], undefined);
    assert.deepEqual(Object.keys(dependencies), ['node-gyp-build']);
  },

  'every link works in the installed package'() {
    const pages = files.filter((file) => file.endsWith('.md'));
    const links = linksIn(installed, pages);
    assert.ok(links.some(({ link }) => link.includes('examples/')));
    const broken = links.flatMap(({ link, works }) => (works ? [] : [link]));
    assert.deepEqual(broken, []);
  },

  'an example runs from the installed package'() {
    shell(app, documented('node node_modules/sockpeek/out/examples/'));
  },

  'the lock file names no registry'() {
    assert.doesNotMatch(readFileSync(join(root, 'package-lock.json'), 'utf8'), /"resolved":/);
  },

  publint() {
    runTool('publint', 'publint', ['run', '--strict', tarball], { stdio: 'pipe' });
  },

  attw() {
    runTool('@arethetypeswrong/cli', 'attw', [tarball], { stdio: 'pipe' });
  },

  'by import': () => runJob(app, [node, 'import.mjs']),

  'by require': () => runJob(app, [node, '--no-experimental-require-module', 'require.cjs']),

  'in Jest': () => checkJest([], 'jest.test.cjs'),

  'in Jest, as an ES module': () => checkJest(['--experimental-vm-modules'], 'jest.test.mjs'),

  'from TypeScript, with node16': () => checkTypeScript('.cts', '--module node16'),

  'from TypeScript, with nodenext': () => checkTypeScript('.mts', '--module nodenext'),

  'from TypeScript, with bundler': () => checkTypeScript('.mts', '--module esnext --moduleResolution bundler'),

  'from TypeScript, with node10': () => checkTypeScript('.ts', '--module commonjs --moduleResolution node10'),

  'with addons turned off': () => runJob(app, [node, '--no-addons', 'import.mjs'], 'leave out --no-addons'),

  ...bundlerChecks(newProject),

  // Not a test on musl. It shows that the code which Zig compiled and linked loads, passes its self-test and works.
  'the x64 addon for musl, with glibc standing in for musl'() {
    const cwd = newProject();
    rmSync(join(cwd, 'node_modules/sockpeek', fileOf(host)));
    const [glibc = ''] = /\/\S+\/libc\.so\.6/.exec(readFileSync('/proc/self/maps', 'latin1')) ?? [];
    symlinkSync(glibc, join(cwd, 'libc.so'));
    writeFileSync(
      join(cwd, 'musl.cjs'),
      `const fs = require('node:fs');
       const { readFileSync } = fs;
       fs.readFileSync = (path, ...rest) => (path === '/proc/self/maps' ? '/ld-musl-' : readFileSync(path, ...rest));`,
    );
    runJob(cwd, ['/usr/bin/env', `LD_LIBRARY_PATH=${cwd}`, node, '--require=./musl.cjs', 'import.mjs']);
  },

  async 'with no prebuild, then built from source, traced and bundled'() {
    const cwd = newProject();
    rmSync(join(cwd, 'node_modules/sockpeek/prebuilds'), { recursive: true });
    runJob(cwd, [node, 'import.mjs'], `no addon for ${host.name}.*build-from-source\\.js`);
    shell(cwd, documented('node node_modules/sockpeek/scripts/'));
    runJob(cwd, [node, 'import.mjs']);
    await checkTraced(cwd);
    for (const bundle of (await bundleWithWebpack(cwd)).bundles) runJob(cwd, [node, bundle]);
  },

  'from a git URL'() {
    const cwd = emptyProject();
    shell(cwd, documented('npm install git+').replace(/git\+\S+/, gitUrl()));
    for (const program of ['import.mjs', 'require.cjs']) runJob(cwd, [node, program]);
  },

  async 'under Wine'() {
    for (const program of ['import.mjs', 'require.cjs']) {
      const { status, output } = await runNodeExe([program, 'addon'], { cwd: app, quiet: true, timeout: 120_000 });
      assert.ok(status === 0 && output.includes(DONE), output);
    }
  },
});
