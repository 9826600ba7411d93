import { readdirSync, readFileSync } from 'node:fs';
import { dirname, join, relative } from 'node:path';
import { expect, test } from 'vitest';
import { root } from './support/programs.js';

const lib = join(root, 'lib');
const files = readdirSync(lib, { recursive: true }).filter((file) => file.endsWith('.ts'));
const read = (file) => readFileSync(join(lib, file), 'utf8');

test('no import forms a cycle, not even one of types', () => {
  const importsOf = (file) =>
    [...read(file).matchAll(/from '(\.[^']*)\.js'/g)].map(([, path]) =>
      relative(lib, join(lib, dirname(file), `${path}.ts`)),
    );
  const cycles = [];
  const done = new Set();
  const visit = (file, path) => {
    if (path.includes(file)) return void cycles.push([...path.slice(path.indexOf(file)), file].join(' > '));
    if (done.has(file)) return;
    for (const next of importsOf(file)) visit(next, [...path, file]);
    done.add(file);
  };
  visit('index.ts', []);
  expect(done.size).toBeGreaterThan(100);
  expect(cycles).toEqual([]);
  // Whatever the entry does not reach is called by nothing.
  expect(files.filter((file) => !done.has(file))).toEqual([join('internals', 'index.ts')]);
});

test("each folder's index.ts opens by saying what the folder is for", () => {
  const folders = readdirSync(lib, { withFileTypes: true }).filter((entry) => entry.isDirectory());
  expect(folders.filter(({ name }) => !read(join(name, 'index.ts')).startsWith('// '))).toEqual([]);
});
