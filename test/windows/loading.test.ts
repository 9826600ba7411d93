import { copyFileSync, mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { runProgram } from '../support/programs.js';
import { needsWindowsAddon } from './support.js';

test('the addon loads in a node.exe that has another name', async (context) => {
  needsWindowsAddon(context);
  const folder = mkdtempSync(join(tmpdir(), 'sockpeek-'));
  onTestFinished(() => rmSync(folder, { recursive: true, maxRetries: 10 }));
  const renamed = join(folder, 'renamed.exe');
  copyFileSync(process.execPath, renamed);

  const source = `console.log(JSON.stringify((await import('sockpeek')).addonStatus()))`;
  const { code, stdout } = await runProgram(renamed, ['--input-type=module', '-e', source]);
  expect({ code, stdout }).toEqual({ code: 0, stdout: '{"loaded":true}\n' });
});
