// CPython's multiprocessing.connection, which uses overlapped message pipes with 8 KiB buffers, in both roles.
import { beforeEach, expect, test } from 'vitest';
import { connectPipe } from '../../lib/index.js';
import { runProgram } from '../support/programs.js';
import { uniquePath } from '../support/sockets.js';
import { needsWindowsAddon } from '../windows/support.js';
import { closing, expectBytes, listening, message, python } from './support.js';

beforeEach(needsWindowsAddon);

// CPython reads the first 128 bytes of a message, and then asks for the rest.
const LENGTHS = [1, 0, 127, 128, 129, 8192, 8193, 1_000_000];

test.for(['client', 'server'])('messages keep their bounds both ways with a Python %s', async (role, context) => {
  const path = python(context);
  const listener = role === 'client' ? await listening({ currentUserOnly: true }) : undefined;
  const name = listener?.name ?? uniquePath();
  const peer = runProgram(path, ['test/pipe/python-peer.py', role, name, '2']);
  const options = { wait: true, currentUserOnly: true, timeout: 50_000 };

  for (const lengths of [LENGTHS, [7]]) {
    const pipe = closing(await (listener?.accept(options) ?? connectPipe(name, options)));
    // All at once, so that they queue behind each other.
    const sent = Promise.all([...lengths.map((length) => pipe.write(message(length))), pipe.drain()]);
    for (const length of lengths) expectBytes(await pipe.readMessage(), message(length).reverse());
    await sent;
    await pipe.close();
  }
  const { code, stdout, stderr } = await peer;
  expect([code, stderr, stdout.trim().split(/\r?\n/)]).toEqual([0, '', [LENGTHS.join(' '), '7']]);
});
