import { expect, test } from 'vitest';
import { runProgram } from '../support/programs.js';

test('the log-bodies example logs both bodies, and the parser and the client still get theirs', async (context) => {
  context.skip(process.env.SOCKPEEK_WINE === '8', 'fetch cannot connect under Wine 8');
  const { code, stdout } = await runProgram(process.execPath, ['out/examples/log-bodies.js']);
  expect(stdout.trim().split(/\r?\n/)).toEqual([
    '> POST /greet {"name":"Ada"}',
    '< 200 {"greeting":"Hello, Ada"}',
    'The client got 25 bytes',
    '> POST /greet (over 64 bytes)',
    `< 200 {"greeting":"Hello, ${'A'.repeat(44)}...`,
    'The client got 122 bytes',
  ]);
  expect(code).toBe(0);
});
