// Checks of deployments that a bundler or a tracer makes. Each is run where the project that it came from is gone.
import assert from 'node:assert/strict';
import { cpSync, readdirSync, readFileSync, renameSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { fileOf, host } from '../prebuilds/targets.js';
import { download } from '../support/download.js';
import { temporaryFolder } from '../support/run.js';
import { runJob, shell } from './consumer.js';
import { documented } from './manual.js';

const node = process.execPath;

const VERSIONS = {
  '@rollup/plugin-commonjs': '29.1.2',
  '@rollup/plugin-node-resolve': '16.1.0',
  '@vercel/nft': '1.11.23',
  postject: '1.0.0-alpha.6',
  rollup: '4.71.1',
  webpack: '5.114.1',
};

/** @param {keyof typeof VERSIONS} name */
function tool(name) {
  return createRequire(join(download(name, VERSIONS[name]), '../user.js'))(name);
}

/**
 * Moves a project's `dist` to a new folder, removes the project, and gives that folder.
 * @param {string} cwd
 */
function deploy(cwd) {
  const server = temporaryFolder('server');
  renameSync(join(cwd, 'dist'), join(server, 'dist'));
  rmSync(cwd, { recursive: true });
  return server;
}

/**
 * Bundles find the installed package's addon, say what they lack when alone, and find the addon beside them.
 * @param {string} cwd
 * @param {string[]} bundles
 */
function checkAddonBeside(cwd, bundles) {
  for (const bundle of bundles) runJob(cwd, [node, bundle]);

  const bare = temporaryFolder('bundle');
  cpSync(join(cwd, 'dist'), join(bare, 'dist'), { recursive: true });
  for (const bundle of bundles) runJob(bare, [node, bundle], `copy its addon .* to ${bare}/dist/${fileOf(host)}$`);

  shell(cwd, documented('cp -R node_modules/sockpeek/prebuilds'));
  const server = deploy(cwd);
  for (const bundle of bundles) runJob(server, [node, bundle]);
}

/**
 * Bundles by `import` into an ES module and into CommonJS, and by `require`.
 * @param {string} cwd
 * @param {object} [settings] more of webpack's
 */
export async function bundleWithWebpack(cwd, settings) {
  const path = join(cwd, 'dist');
  const configs = [
    { entry: './import.mjs', output: { path, filename: 'app.cjs' } },
    { entry: './import.mjs', output: { path, filename: 'app.mjs', module: true }, experiments: { outputModule: true } },
    { entry: './require.cjs', output: { path, filename: 'required.cjs' } },
  ];
  const common = { context: cwd, mode: 'production', target: 'node20', optimization: { minimize: false }, ...settings };
  const stats = await promisify(tool('webpack'))(configs.map((config) => ({ ...common, ...config })));
  assert.ok(!stats.hasErrors(), stats.toString('errors-only'));
  return { stats, bundles: configs.map(({ output }) => `dist/${output.filename}`) };
}

/**
 * Runs what @vercel/nft would deploy of a project.
 * @param {string} cwd
 */
export async function checkTraced(cwd) {
  for (const program of ['import.mjs', 'require.cjs']) {
    const { fileList } = await tool('@vercel/nft').nodeFileTrace([join(cwd, program)], { base: cwd });
    const server = temporaryFolder('server');
    for (const file of fileList) cpSync(join(cwd, file), join(server, file));
    runJob(server, [node, program]);
  }
}

/** @param {() => string} newProject gives the folder of a project that has the package installed */
export function bundlerChecks(newProject) {
  return {
    'traced by @vercel/nft': () => checkTraced(newProject()),

    'bundled with esbuild'() {
      const cwd = newProject();
      renameSync(join(cwd, 'import.mjs'), join(cwd, 'app.mjs'));
      shell(cwd, documented('esbuild app.mjs --bundle --platform=node --format=esm'));
      shell(cwd, documented('esbuild app.mjs --bundle --platform=node --format=cjs'));
      // With conditions of its own, esbuild takes the files that Node does.
      shell(cwd, 'esbuild app.mjs --bundle --platform=node --conditions=production --outfile=dist/conditions.cjs');
      checkAddonBeside(cwd, ['dist/app.mjs', 'dist/app.cjs', 'dist/conditions.cjs']);
    },

    'bundled with esbuild, which leaves out what is not used'() {
      const cwd = newProject();
      writeFileSync(join(cwd, 'part.mjs'), `export { parseClientHello } from 'sockpeek';`);
      shell(cwd, 'esbuild part.mjs import.mjs --bundle --platform=node --format=esm --outdir=dist');
      const [part = 0, whole = 0] = ['part', 'import'].map((name) => statSync(join(cwd, `dist/${name}.js`)).size);
      assert.ok(part < whole * 0.75, `one function takes ${part} bytes of ${whole}`);
    },

    async 'bundled with Rollup'() {
      const cwd = newProject();
      const plugins = [tool('@rollup/plugin-node-resolve').nodeResolve(), tool('@rollup/plugin-commonjs')()];
      const build = await tool('rollup').rollup({ input: join(cwd, 'import.mjs'), plugins });
      await build.write({ format: 'es', file: join(cwd, 'dist/app.mjs') });
      await build.write({ format: 'cjs', file: join(cwd, 'dist/app.cjs') });
      checkAddonBeside(cwd, ['dist/app.mjs', 'dist/app.cjs']);
    },

    async 'bundled with webpack, which copies the addons itself'() {
      const cwd = newProject();
      const { stats, bundles } = await bundleWithWebpack(cwd);
      assert.ok(!stats.hasWarnings(), stats.toString('errors-warnings'));
      const server = deploy(cwd);
      for (const bundle of bundles) runJob(server, [node, bundle]);
    },

    async 'bundled with a webpack that copies nothing'() {
      const cwd = newProject();
      const { bundles } = await bundleWithWebpack(cwd, { module: { parser: { javascript: { url: false } } } });
      assert.equal(readdirSync(join(cwd, 'dist')).length, bundles.length);
      shell(cwd, documented('cp -R node_modules/sockpeek/prebuilds'));
      const server = deploy(cwd);
      for (const bundle of bundles) runJob(server, [node, bundle]);
    },

    async 'as a single executable'() {
      const cwd = newProject();
      writeFileSync(join(cwd, 'sea.json'), JSON.stringify({ main: 'status.cjs', output: 'sea.blob' }));
      shell(cwd, 'esbuild status.mjs --bundle --platform=node --outfile=status.cjs');
      shell(cwd, `"${node}" --experimental-sea-config sea.json && mkdir dist && cp "${node}" dist/app`);
      const blob = readFileSync(join(cwd, 'sea.blob'));
      const sentinelFuse = 'NODE_SEA_FUSE_fce680ab2cc467b6e072b8b5df1996b2';
      await tool('postject').inject(join(cwd, 'dist/app'), 'NODE_SEA_BLOB', blob, { sentinelFuse });
      shell(cwd, documented('cp -R node_modules/sockpeek/prebuilds'));
      runJob(deploy(cwd), ['dist/app']);
    },
  };
}
