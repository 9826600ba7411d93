import { cpSync, mkdirSync, mkdtempSync, realpathSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { basename, dirname, join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { describe, expect, onTestFinished, test } from 'vitest';
import { needsAddon } from '../support/addon.js';
import { root, runScript } from '../support/programs.js';

const platform = `${process.platform}-${process.arch}`;
const libc =
  process.platform !== 'linux' ? '' : process.report.getReport().header.glibcVersionRuntime ? 'glibc' : 'musl';
const prebuild = (tag = libc) => `prebuilds/${platform}/sockpeek${tag && `.${tag}`}.node`;

/** A project with the package installed. `files` go in the package's folder, each holding its own name. */
function installed(files = []) {
  const cwd = realpathSync(mkdtempSync(join(tmpdir(), 'sockpeek-')));
  onTestFinished(() => rmSync(cwd, { recursive: true, force: true }));
  // Without it Node looks in the folders above, which the permission model forbids.
  writeFileSync(join(cwd, 'package.json'), '{}');
  const folder = join(cwd, 'node_modules/sockpeek');
  const filter = (path) => basename(path) !== 'types';
  for (const path of ['package.json', 'dist'])
    cpSync(join(root, path), join(folder, path), { recursive: true, filter });
  cpSync(join(root, 'node_modules/node-gyp-build'), join(cwd, 'node_modules/node-gyp-build'), { recursive: true });
  for (const file of files) {
    mkdirSync(dirname(join(folder, file)), { recursive: true });
    writeFileSync(join(folder, file), file);
  }
  return { cwd, folder };
}

/** What `addonStatus` gives in a new process, and the files that it tried to load. `prelude` runs first. */
async function status({ specifier = 'sockpeek', prelude = '', env = {}, ...options }) {
  const source = `
    import fs from 'node:fs';
    const tried = [];
    const { dlopen } = process;
    process.dlopen = (module, file) => {
      tried.push(file.replaceAll('\\\\', '/').replace(/.*\\/sockpeek\\//, ''));
      dlopen(module, file);
    };
    const { addonStatus } = await import(${JSON.stringify(specifier)});
    ${prelude};
    console.log(JSON.stringify({ ...addonStatus(), tried }));`;
  const unset = { SOCKPEEK_NO_ADDON: '', SOCKPEEK_PREBUILD: '', PREBUILDS_ONLY: '' };
  const { stdout, stderr, code } = await runScript(source, { ...options, env: { ...process.env, ...unset, ...env } });
  expect(code, stderr).toBe(0);
  return JSON.parse(stdout);
}

test('the addon loads', async (context) => {
  needsAddon(context);
  expect(await status({})).toEqual({ loaded: true, tried: [expect.stringMatching(/sockpeek\.node$/)] });
});

test('importing loads no addon, starts no thread and opens no descriptor', async (context) => {
  context.skip(process.platform !== 'linux', 'reads /proc');
  const { stdout, stderr } = await runScript(`
    import { readdirSync, readFileSync } from 'node:fs';
    const count = () => ['fd', 'task'].map((name) => readdirSync('/proc/self/' + name).length).join();
    // Node starts its own thread pool for the first module that it reads.
    await import('node-gyp-build');
    await import('sockpeek/package.json', { with: { type: 'json' } });
    const before = count();
    await import('sockpeek');
    console.log(count() === before, /sockpeek[.\\w]*\\.node/.test(readFileSync('/proc/self/maps', 'latin1')));`);
  expect(stdout.replace(/\W\[\d+m/g, ''), stderr).toBe('true false\n');
});

describe('the reason comes with a remedy', () => {
  test('when there is no addon', async () => {
    const { cwd, folder } = installed();
    const { reason, tried } = await status({ cwd });
    expect(reason).toContain(`no addon for ${platform}`);
    expect(reason).toContain(`node "${join(folder, 'scripts/build-from-source.js')}"`);
    expect(tried).toEqual([]);
  });

  test('when the addon is damaged', async () => {
    const { reason, tried } = await status({ cwd: installed([prebuild()]).cwd });
    expect(reason).toMatch(/^the addon did not load \(.+\); build it with: .+$/);
    expect(tried).toEqual([prebuild()]);
  });

  test('when it is turned off', async () => {
    const reason = expect.stringContaining('unset SOCKPEEK_NO_ADDON');
    expect(await status({ env: { SOCKPEEK_NO_ADDON: '1' } })).toEqual({ loaded: false, reason, tried: [] });
  });

  test('when Node forbids addons', async () => {
    expect((await status({ flags: ['--no-addons'] })).reason).toContain('leave out --no-addons');
  });

  test.for(['Bun', 'Deno'])('on %s, where no load is tried', async (name) => {
    const result = await status({ prelude: `process.versions.${name.toLowerCase()} = '1.0.0'` });
    expect(result).toEqual({ loaded: false, reason: expect.stringMatching(`${name}.*with Node`), tried: [] });
  });
});

test('an addon built from source comes before a prebuild', async () => {
  const { cwd } = installed([prebuild(), 'build/Release/sockpeek.node']);
  expect((await status({ cwd })).tried).toEqual(['build/Release/sockpeek.node']);
});

test.for([prebuild(), 'build/Release/sockpeek.node'])('%s is found under the permission model', async (file) => {
  const { cwd } = installed([file]);
  const model = process.allowedNodeEnvironmentFlags.has('--permission') ? '--permission' : '--experimental-permission';
  const flags = [model, `--allow-fs-read=${join(cwd, '*')}`, '--allow-addons'];
  expect((await status({ cwd, flags, env: { NODE_OPTIONS: '' } })).tried).toEqual([file]);
});

test('a bundle takes the addon beside it, and none from the folder above', async () => {
  const { cwd, folder } = installed([prebuild()]);
  const triedBy = async (bundle) => {
    cpSync(join(root, 'dist/index.js'), bundle);
    return (await status({ cwd, specifier: pathToFileURL(bundle).href })).tried;
  };
  // Without its manifest the package's folder is one like any other.
  rmSync(join(folder, 'package.json'));
  expect(await triedBy(join(folder, 'bundle.mjs'))).toEqual([prebuild()]);
  expect(await triedBy(join(folder, 'dist/bundle.mjs'))).toEqual([]);
});

test("another project's addon is never loaded", async () => {
  const { cwd, folder } = installed([`prebuilds/${platform}/other.node`]);
  expect((await status({ cwd })).tried).toEqual([]);
  const prelude = `process.execPath = ${JSON.stringify(join(folder, 'node'))}`;
  expect((await status({ cwd: installed().cwd, prelude })).tried).toEqual([]);
});

describe.for([
  ['its loader is mapped', `return '7f00-7f01 r-xp 00000000 08:01 42 /lib/ld-musl-x86_64.so.1\\n'`],
  ['/proc is missing', `process.report.getReport = () => ({ header: {} }); throw new Error('ENOENT')`],
])('on musl, when %s', ([, readMaps]) => {
  const prelude = `
    const { readFileSync } = fs;
    fs.readFileSync = (path, ...rest) => {
      if (path !== '/proc/self/maps') return readFileSync(path, ...rest);
      ${readMaps};
    }`;

  test('the glibc prebuild is left alone', async (context) => {
    context.skip(process.platform !== 'linux', 'only Linux has two C libraries');
    const result = await status({ cwd: installed([prebuild('glibc')]).cwd, prelude });
    expect(result).toEqual({ loaded: false, reason: expect.stringContaining(`${platform} with musl`), tried: [] });
  });

  test.for([[['musl']], [['glibc', 'musl']]])('the musl prebuild is taken from %j', async ([tags], context) => {
    context.skip(process.platform !== 'linux', 'only Linux has two C libraries');
    const { cwd } = installed(tags.map((tag) => prebuild(tag)));
    expect((await status({ cwd, prelude })).tried).toEqual([prebuild('musl')]);
  });
});
