// Runs each example of the README as it stands, and expects the output that the README shows under it.
import { describe, expect, test } from 'vitest';
import { needsAddon } from '../support/addon.js';
import { socketPair } from '../support/sockets.js';
import { blocksOf, isProgram, replaceOnce, runSample } from './support/samples.js';

const blocks = blocksOf('README.md');
const [HAND_OFF, MUX, PIPE, GUARD] = [
  'Peek and hand off',
  'One port for many protocols',
  'A Windows message pipe',
  'Guard an HTTP agent',
];
const RETRIED = 'Answered\nThe connection was dead, so trying again\nAnswered\n';

/** What the guard example prints with no guard at work. Newer releases of Node check a free socket themselves. */
async function unguardedOutput() {
  const { socket } = await socketPair();
  return 'hasPendingRead' in socket._handle ? block(GUARD, 'text') : RETRIED;
}

const block = (heading, language) => blocks.find((it) => it.heading === heading && it.language === language).code;

test('the README has no program but those that are run here', () => {
  expect(blocks.filter(isProgram).map(({ heading }) => heading)).toEqual([HAND_OFF, MUX, PIPE, GUARD]);
});

describe.for(['with', 'without'])('%s the addon', (mode) => {
  const hasAddon = mode === 'with';

  function run(context, heading) {
    if (hasAddon) needsAddon(context);
    return runSample(block(heading, 'js'), { env: hasAddon ? {} : { SOCKPEEK_NO_ADDON: '1' } });
  }

  test.for([HAND_OFF, MUX])('"%s" prints what the README shows, and ends', async (heading, context) => {
    expect(await run(context, heading)).toMatchObject({ stdout: block(heading, 'text'), stderr: '', code: 0 });
  });

  test('the pipe example keeps its messages apart, or says what it needs', async (context) => {
    const hasPipes = hasAddon && process.platform === 'win32';
    const stdout = hasPipes ? block(PIPE, 'text') : 'Message pipes need Windows and the addon\n';
    expect(await run(context, PIPE)).toMatchObject({ stdout, stderr: '', code: 0 });
  });

  test('the guard example gets both its answers', async (context) => {
    const expected = hasAddon
      ? { stdout: block(GUARD, 'text'), stderr: '' }
      : { stdout: await unguardedOutput(), stderr: expect.stringContaining('SOCKPEEK_NO_ADDON') };
    expect(await run(context, GUARD)).toMatchObject({ ...expected, code: 0 });
  });
});

test('the guard example meets the dead connection once its guard is taken out, unless Node checks too', async () => {
  const unguarded = replaceOnce(block(GUARD, 'js'), 'guardAgent(agent);', '');
  expect(await runSample(unguarded)).toMatchObject({ stdout: await unguardedOutput(), stderr: '', code: 0 });
});
