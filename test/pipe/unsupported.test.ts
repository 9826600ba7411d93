import { expect, test } from 'vitest';
import { connectPipe, listenPipe } from '../../lib/index.js';
import { runScript } from '../support/programs.js';
import { expectCode } from './support.js';

test('both functions reject with UNSUPPORTED off Windows, whatever the name', async (context) => {
  context.skip(process.platform === 'win32', 'is about other systems');
  for (const name of ['\\\\.\\pipe\\x', '/tmp/x']) {
    await expectCode(listenPipe(name), 'ERR_SOCKPEEK_UNSUPPORTED');
    await expectCode(connectPipe(name), 'ERR_SOCKPEEK_UNSUPPORTED');
  }
});

test('both functions reject with UNSUPPORTED when there is no addon, and say why', async () => {
  const { stdout } = await runScript(
    `import { connectPipe, listenPipe } from 'sockpeek';
     for (const open of [listenPipe, connectPipe]) await open('//./pipe/x').catch((e) => console.log(e.code, e.message));`,
    { env: { ...process.env, SOCKPEEK_NO_ADDON: '1' } },
  );
  const reason = process.platform === 'win32' ? 'SOCKPEEK_NO_ADDON' : 'only on Windows';
  expect(stdout).toMatch(new RegExp(`^(ERR_SOCKPEEK_UNSUPPORTED .*${reason}.*\n){2}$`));
});
