// The peek family on Node's own client of a message-type pipe, where PeekNamedPipe shows one message at a time.
import { once } from 'node:events';
import net from 'node:net';
import { beforeEach, expect, test } from 'vitest';
import { binding, WatchFlags } from '../../lib/addon/binding.js';
import { available, peek, peekSync, peekUntil, probe } from '../../lib/index.js';
import { owned, readToEnd, until } from '../support/sockets.js';
import { needsWindowsAddon } from '../windows/support.js';
import { closing, listening } from './support.js';

beforeEach(needsWindowsAddon);

/** A socket that has never read, and whose pipe holds these messages. */
async function holding(...texts) {
  const listener = await listening();
  const socket = owned(net.connect(listener.name).pause());
  await once(socket, 'connect');
  const server = closing(await listener.accept());
  for (const text of texts) await server.write(Buffer.from(text));
  return { socket, server };
}

test('empty messages do not hide the bytes behind them', async () => {
  const { socket } = await holding('', '', 'abc');
  expect([available(socket), peekSync(socket, Buffer.alloc(9))]).toEqual([3, 3]);
});

test('bytes behind an empty message stay in the kernel', async () => {
  const { socket } = await holding('', 'abc');
  expect([`${await peek(socket, 3, { kernelOnly: true })}`, socket.readableLength]).toEqual(['abc', 0]);
});

test('an empty message does not hide the end', async () => {
  const { socket, server } = await holding('');
  await server.close();
  expect([probe(socket), peekSync(socket, Buffer.alloc(9))]).toEqual(['closed', 0]);
});

test('a peek waits on past empty messages, and joins messages', async () => {
  const { socket, server } = await holding('');
  const line = peekUntil(socket, '\n');
  for (const text of ['', 'a', '', 'b\nc', '']) await server.write(Buffer.from(text));
  await server.close();
  expect([`${await line}`, `${await peek(socket, 9)}`, `${await readToEnd(socket)}`]).toEqual([
    'ab\n',
    'ab\nc',
    'ab\nc',
  ]);
});

test('an empty message makes a watch poll, since waking for it could spin', async () => {
  const { socket } = await holding('');
  const descriptor = binding().locate(-1, false, socket._handle);
  expect(
    binding()
      .openWaiter(() => {})
      .watch(descriptor, 1, 0, 1),
  ).toBe(WatchFlags.mustPoll);
});

test('a target far larger than what is queued gets the first message', async () => {
  const { socket } = await holding('abc', 'de');
  expect(peekSync(socket, Buffer.alloc(1 << 20))).toBe(3);
});

test.for(['message', 'byte'])('a %s-type server that has closed behind unread bytes is seen to have', async (type) => {
  const listener = await listening({ type });
  const socket = owned(net.connect(listener.name).pause());
  const server = closing(await listener.accept());
  await server.write(Buffer.from('abc'));
  const short = peek(socket, 10, { kernelOnly: true });
  await until(() => !socket.connecting);
  expect(probe(socket)).toBe('data');
  await server.close();
  expect([probe(socket), `${await short}`, socket.readableLength]).toEqual(['closed', 'abc', 0]);
  expect(`${await readToEnd(socket)}`).toBe('abc');
});

test('the end of a server does not hide the messages behind the first', async () => {
  const { socket, server } = await holding('ab', '', 'cd', 'e');
  await server.close();
  expect([probe(socket), `${await peek(socket, 10)}`]).toEqual(['closed', 'abcde']);
});
