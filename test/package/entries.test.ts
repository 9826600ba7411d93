// The files in dist/, as Node loads them.
import { cpSync, mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { basename, join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { root, runProgram, runScript } from '../support/programs.js';

async function resultOf(running) {
  const { stdout, stderr, code } = await running;
  expect(code, stderr).toBe(0);
  return JSON.parse(stdout);
}

test('import and require give the same objects, under the names and lengths of the source', async () => {
  const source = `
    import { createRequire } from 'node:module';
    import * as imported from 'sockpeek';
    import * as whole from './dist/index.js';
    const required = createRequire(import.meta.url)('sockpeek');
    const shape = (library) => Object.keys(library).sort().map((name) => [name, library[name].length]);
    const differ = Object.keys(imported).filter((name) => imported[name] !== required[name]);
    console.log(JSON.stringify({ differ, shapes: [whole, imported, required].map(shape) }));`;
  const { differ, shapes } = await resultOf(runScript(source, { flags: ['--no-experimental-require-module'] }));
  expect(differ).toEqual([]);
  expect(shapes[0]).toContainEqual(['peek', 3]);
  expect(shapes).toEqual([shapes[0], shapes[0], shapes[0]]);
});

/** Makes the first call after `prelude`. The second must fail with the class that was imported. */
const firstCallAfter = (prelude) => `
  import fs from 'node:fs';
  import { PassThrough } from 'node:stream';
  import { peek, SockpeekError } from 'sockpeek';
  const { stdout } = process;
  ${prelude};
  const peeked = await peek(new PassThrough().end('abc'), 3);
  const error = await peek(new PassThrough(), 1, { timeout: 1 }).catch((error) => error);
  stdout.write(JSON.stringify([String(peeked), error.constructor === SockpeekError]));`;

test('the first call works after the package has been removed', async () => {
  const cwd = mkdtempSync(join(tmpdir(), 'sockpeek-'));
  onTestFinished(() => rmSync(cwd, { recursive: true }));
  const filter = (path) => basename(path) !== 'types';
  for (const path of ['package.json', 'dist']) cpSync(join(root, path), join(cwd, path), { recursive: true, filter });
  const source = firstCallAfter(`fs.rmSync('dist', { recursive: true })`);
  expect(await resultOf(runScript(source, { cwd }))).toEqual(['abc', true]);
});

test('the first call uses the classes that were imported, after the module cache has been emptied', async () => {
  const prelude = `
    const { cache } = process.getBuiltinModule('node:module').createRequire(process.execPath);
    for (const file of Object.keys(cache)) delete cache[file]`;
  expect(await resultOf(runScript(firstCallAfter(prelude)))).toEqual(['abc', true]);
});

test('the first call works when the process is out of descriptors', async (context) => {
  context.skip(process.platform === 'win32', 'Windows has no such limit to lower');
  const source = firstCallAfter(`try { for (;;) fs.openSync('/dev/null') } catch {}`);
  const command = ['-c', 'ulimit -n 64 && exec "$0" --input-type=module -e "$1"', process.execPath, source];
  expect(await resultOf(runProgram('sh', command))).toEqual(['abc', true]);
});
