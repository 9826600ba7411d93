import { expect, test } from 'vitest';
import { addonExpected } from '../support/addon.js';
import { runProgram } from '../support/programs.js';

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
