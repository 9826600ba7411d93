// Packs the project and uses the result in every way that docs/platforms.md describes. Needs x64 Linux with the cross
// compilers and Wine. Arguments keep only the checks whose names contain one of them.
import assert from 'node:assert/strict';
import { cpSync, existsSync, readFileSync, renameSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { fileOf, host, targets } from '../prebuilds/targets.js';
import { runChecks } from '../support/checks.js';
import { readJson, root, run, runTool, temporaryFolder } from '../support/run.js';
import { runNodeExe } from '../windows/wine.js';
import { DONE, install, pack, runJob } from './consumer.js';

const node = process.execPath;

// This also checks each prebuild's size and symbol versions.
run(node, ['scripts/prebuilds.js']);
const { tarball, files } = pack();
const installTarball = (/** @type {string[]} */ ...more) => install(['--ignore-scripts', tarball, ...more]);
const app = installTarball();

/**
 * The one line of the manual that starts with `start`, so that what is tested is what is documented.
 * @param {string} start
 */
function documented(start) {
  const manual = readFileSync(join(root, 'docs/platforms.md'), 'utf8');
  const [line, ...others] = manual.split('\n').filter((candidate) => candidate.startsWith(start));
  assert.ok(line && others.length === 0, `docs/platforms.md must have one line that starts with "${start}"`);
  return line;
}

/**
 * @param {string} cwd
 * @param {string} command
 */
function shell(cwd, command) {
  const PATH = `${join(root, 'node_modules/.bin')}:${process.env.PATH}`;
  return run('sh', ['-c', command], { cwd, env: { ...process.env, PATH }, stdio: 'pipe' });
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

await runChecks({
  'the tarball holds the prebuilds, and no test, benchmark or install script'() {
    for (const file of [...targets.map(fileOf), 'dist/index.js', 'dist/index.d.ts', 'LICENSE']) {
      assert.ok(files.includes(file), `${file} is missing`);
    }
    const unwanted = /^(test|bench|examples|lib|build|out)\/|\.test\.|\.sources$|^binding\.gyp$/;
    assert.deepEqual(
      files.filter((file) => unwanted.test(file)),
      [],
    );
    const { scripts, dependencies } = readJson(join(app, 'node_modules/sockpeek/package.json'));
    for (const name of ['preinstall', 'install', 'postinstall']) assert.equal(scripts[name], undefined);
    assert.deepEqual(Object.keys(dependencies), ['node-gyp-build']);
  },

  'the lock file names no registry'() {
    assert.doesNotMatch(readFileSync(join(root, 'package-lock.json'), 'utf8'), /"resolved":/);
  },

  publint() {
    runTool('publint', 'publint', ['run', '--strict', tarball], { stdio: 'pipe' });
  },

  attw() {
    // That rule is for a Node that cannot require() an ES module, and "engines" admits none.
    runTool('@arethetypeswrong/cli', 'attw', [tarball, '--ignore-rules', 'cjs-resolves-to-esm'], { stdio: 'pipe' });
  },

  'by import': () => runJob(app, [node, 'import.mjs']),

  'by require': () => runJob(app, [node, 'require.cjs']),

  'from strict TypeScript'() {
    const cwd = installTarball(`@types/node@${readJson('node_modules/@types/node/package.json').version}`);
    const strict = '--strict --exactOptionalPropertyTypes --noUncheckedIndexedAccess';
    shell(cwd, `tsc ${strict} --module nodenext --target es2022 --lib es2022 --allowJs --outDir out strict.mts`);
    runJob(cwd, [node, 'out/strict.mjs']);
  },

  'with addons turned off': () => runJob(app, [node, '--no-addons', 'import.mjs'], 'leave out --no-addons'),

  'bundled with esbuild'() {
    const cwd = installTarball();
    renameSync(join(cwd, 'import.mjs'), join(cwd, 'app.mjs'));
    shell(cwd, documented('esbuild app.mjs --bundle --platform=node --format=esm'));
    shell(cwd, documented('esbuild app.mjs --bundle --platform=node --format=cjs'));
    const bundles = ['dist/app.mjs', 'dist/app.cjs'];
    for (const bundle of bundles) runJob(cwd, [node, bundle]);

    const bare = temporaryFolder('bundle');
    cpSync(join(cwd, 'dist'), join(bare, 'dist'), { recursive: true });
    for (const bundle of bundles) runJob(bare, [node, bundle], `copy its addon .* to ${bare}/dist/${fileOf(host)}$`);

    shell(cwd, documented('cp -R node_modules/sockpeek/prebuilds'));
    rmSync(join(cwd, 'node_modules'), { recursive: true });
    for (const bundle of bundles) runJob(cwd, [node, bundle]);
  },

  'with no prebuild, then built from source'() {
    const cwd = installTarball();
    rmSync(join(cwd, 'node_modules/sockpeek/prebuilds'), { recursive: true });
    runJob(cwd, [node, 'import.mjs'], `no addon for ${host.name}.*build-from-source\\.js`);
    shell(cwd, documented('node node_modules/sockpeek/scripts/'));
    runJob(cwd, [node, 'import.mjs']);
  },

  'from a git URL': () => runJob(install([gitUrl()]), [node, 'import.mjs']),

  async 'under Wine'() {
    for (const program of ['import.mjs', 'require.cjs']) {
      const { status, output } = await runNodeExe([program, 'addon'], { cwd: app, quiet: true, timeout: 120_000 });
      assert.ok(status === 0 && output.includes(DONE), output);
    }
  },
});
