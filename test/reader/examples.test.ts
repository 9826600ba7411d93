import { createHash } from 'node:crypto';
import { existsSync } from 'node:fs';
import { expect, test } from 'vitest';
import { runProgram } from '../support/programs.js';

async function run(name) {
  const { code, stdout, stderr } = await runProgram(process.execPath, [`out/examples/${name}.js`]);
  expect({ code, stderr }).toEqual({ code: 0, stderr: '' });
  return stdout.trimEnd().split(/\r?\n/);
}

test('file-type names the type, streams every byte, and removes the file', async () => {
  const hash = createHash('sha256').update('GIF89a').update(Buffer.alloc(100_000)).digest('hex');
  const lines = await run('file-type');
  expect(lines).toEqual(expect.arrayContaining(['type: image/gif', `streamed 100006 bytes, sha256 ${hash}`]));
  expect(existsSync(/^removed (.+)$/m.exec(lines.join('\n'))[1])).toBe(false);
});

test('parse-twice makes two passes over one request', async (context) => {
  context.skip(process.env.SOCKPEEK_WINE === '8', 'fetch cannot connect under Wine 8');
  expect(await run('parse-twice')).toEqual(['Kraków: 25%', 'Lima: 15%', 'Ōsaka: 60%', 'requests: 1']);
});

test('read-until-closed gets every byte, and then the end', async () => {
  const lines = await run('read-until-closed');
  expect(lines.pop()).toBe('the writer closed after 20 bytes');
  expect(lines.join('').replaceAll('read: ', '')).toBe('onetwoa longer third');
});
