// end() on one of Node's named pipes. Pipes have no half-close, so libuv closes the pipe once it has fallen silent.
import { once } from 'node:events';
import { beforeEach, expect, test } from 'vitest';
import { peek } from '../../lib/index.js';
import { readToEnd, socketPair, turns, write } from '../support/sockets.js';
import { needsWindowsAddon } from './support.js';

beforeEach(needsWindowsAddon);

/** `socket` has never read. */
async function pipePair() {
  const pair = await socketPair({ kind: 'unix' });
  return { ...pair, heard: readToEnd(pair.peer) };
}

test.for([
  ['before', {}],
  ['before', { kernelOnly: true }],
  ['during', {}],
  ['during', { kernelOnly: true }],
])('with end() %s a peek with %o, both ends see the end', async ([when, options]) => {
  const { socket, heard } = await pipePair();
  if (when === 'before') await once(socket.end('request'), 'finish');
  const peeked = peek(socket, 1, options);
  if (when === 'during') await turns().then(() => socket.end('request'));
  expect([`${await peeked}`, `${await heard}`, `${await readToEnd(socket)}`]).toEqual(['', 'request', '']);
});

test('a peek on a socket that Node was reading sees the end', async () => {
  const { socket, peer } = await socketPair({ kind: 'unix' });
  const heard = readToEnd(socket);
  expect([`${await peek(peer.end('request'), 1)}`, `${await heard}`]).toEqual(['', 'request']);
});

test('a reply that is shorter than the peek comes with the end', async () => {
  const { socket, peer } = await pipePair();
  await write(peer, 'abc');
  expect([`${await peek(socket.end(), 10)}`, `${await readToEnd(socket)}`]).toEqual(['abc', 'abc']);
});

test('with kernelOnly such a reply is refused, and stays in the kernel', async () => {
  const { socket, peer } = await pipePair();
  await write(peer, 'abc');
  const peeked = peek(socket.end(), 10, { kernelOnly: true });
  await expect(peeked).rejects.toMatchObject({ code: 'ERR_SOCKPEEK_NOT_IN_KERNEL' });
  expect([`${await peek(socket, 3, { kernelOnly: true })}`, socket.readableLength]).toEqual(['abc', 0]);
});
