import { expect, test } from 'vitest';
import { needsAddon } from '../support/addon.js';
import { runProgram } from '../support/programs.js';

test('the hand-off example loses nothing to a peek, and something to unshift', async (context) => {
  needsAddon(context);
  const { code, stdout, stderr } = await runProgram(process.execPath, ['out/examples/hand-off/main.js']);
  expect({ code, stderr }).toEqual({ code: 0, stderr: '' });
  const [peeked, unshifted] = stdout.split('unshift');
  expect(peeked).toContain('"GET /plain HTTP/", socket.bytesRead = 0');
  expect(peeked).toMatch(/https +saw "\\x16\\x03.*socket.bytesRead = 0\n +\/secure served by/);
  expect(peeked).toContain(' 0 of 1048576 bytes lost, and the hash matches');
  expect(unshifted).toMatch(/ [1-9]\d* of 1048576 bytes lost, and the hash differs/);
});
