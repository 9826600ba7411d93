import { createHash } from 'node:crypto';
import { userInfo } from 'node:os';
import { expect, test } from 'vitest';
import { addonExpected } from '../support/addon.js';
import { runProgram } from '../support/programs.js';
import { python } from './support.js';

test('the example shows a long message in pieces, or says why it cannot', async () => {
  const { code, stdout } = await runProgram(process.execPath, ['out/examples/message-pipe.js']);
  expect(code).toBe(0);
  if (process.platform === 'win32' && addonExpected) {
    expect(stdout.match(/complete: \w+/g)).toEqual(['complete: false', 'complete: false', 'complete: true']);
    expect(stdout).toContain('whole: "Over and out"');
  } else {
    expect(stdout).toMatch(/^Message pipes (exist only on Windows|need the addon)/);
  }
});

test('the private service answers a Python client message by message, or says why it cannot', async (context) => {
  const works = process.platform === 'win32' && addonExpected;
  const args = works ? [python(context)] : [];
  const { code, stdout, stderr } = await runProgram(process.execPath, [
    'out/examples/private-service/main.js',
    ...args,
  ]);
  expect({ code, stderr }).toEqual({ code: 0, stderr: '' });
  if (!works) return expect(stdout).toMatch(/^Message pipes (exist only on Windows|need the addon)/);
  const sum = (text) => createHash('sha256').update(text).digest('hex').slice(0, 8);
  expect(stdout.trim().split(/\r?\n/)).toEqual([
    expect.stringMatching(new RegExp(`^service: the client is .+\\\\${userInfo().username} \\(S-1-5-[-\\d]+\\)$`, 'i')),
    `client: length 5, pieces 1, SHA-256 ${sum('hello')}`,
    `client: length 0, pieces 1, SHA-256 ${sum('')}`,
    `client: length 100000, pieces 25, SHA-256 ${sum('0123456789'.repeat(10_000))}`,
    `client: length 3, pieces 1, SHA-256 ${sum('bye')}`,
  ]);
});
