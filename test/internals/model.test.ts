import { expect, test } from 'vitest';
import { root, runProgram } from '../support/programs.js';
import { secondCopy } from './support/copies.js';

const steps = process.env.SOCKPEEK_MODEL_STEPS ?? '1500';

test.for([
  { copies: 1, seed: 20_260_101 },
  { copies: 2, seed: 20_260_102 },
])('interleaved calls keep every byte, count and descriptor right, with copies: $copies', async (run, context) => {
  context.skip(process.platform === 'win32', 'writes to a stuck child block on Windows');
  const folders = run.copies === 1 ? [root] : [root, secondCopy()];
  const args = ['test/internals/support/interleave.js', String(run.seed), steps, ...folders];
  const { code, stdout, stderr } = await runProgram(process.execPath, args);
  expect({ code, stderr }).toEqual({ code: 0, stderr: '' });
  expect(parseInt(stdout)).toBeGreaterThan(Number(steps));
});
