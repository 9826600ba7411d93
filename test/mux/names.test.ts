import { expect, test } from 'vitest';
import { compileNames, quoteName, withoutPort } from '../../lib/mux/names.js';

const tenant = compileNames('host', ['a.test', '*.a.test', '[::1]']);
const any = compileNames('host', ['*']);

test.for(['a.test', 'A.Test.', 'a.test:80', 'a.test:', 'b_1.c-d.a.test.:443', '[::1]', '[::1]:80'])(
  '%j matches',
  (name) => expect(tenant(withoutPort(name))).toBe(true),
);

test.for([
  ...['b c', 'b\0', 'b\r\n', '\xe9', '\xc3\x28', 'b/', 'b\\', 'b#', 'b?', 'b@', 'b:80', '*', '', '.', 'b.'].map(
    (start) => `${start}.a.test`,
  ),
  ...[' ', '\0', '\n', '..', ':80@b.test', ':b', ':80:80', ':80\n', ', b.test'].map((end) => `a.test${end}`),
  '\u212a.a.test',
])('%j matches only "*"', (name) => {
  expect([tenant(withoutPort(name)), any(withoutPort(name))]).toEqual([false, true]);
});

test('a missing name matches nothing', () => {
  expect([undefined, '', '.'].map(any)).toEqual([false, false, false]);
});

test('a quoted name is printable ASCII that reads back as the name', () => {
  const name = String.fromCharCode(...Array(255).keys());
  expect(quoteName(name)).toMatch(/^[ -~]+$/);
  expect(JSON.parse(quoteName(`${name}cut off`))).toBe(name);
});
