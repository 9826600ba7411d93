// end() on one of Node's named pipes. Pipes have no half-close, so libuv closes the pipe once it has fallen silent.
import { once } from 'node:events';
import { beforeEach, expect, test } from 'vitest';
import { peek } from '../../lib/index.js';
import { runScript } from '../support/programs.js';
import { readToEnd, socketPair, turns, uniquePath, write } from '../support/sockets.js';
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

// libuv aborts the process if it is told to read a pipe that it has closed.
test.for([
  ['', 'peek(socket, 9)'],
  ['abc', 'peek(socket, 9)'],
  ['', 'peek(socket, 9, { kernelOnly: true })'],
  ['abc', "peekUntil(socket, '!').catch(() => peek(socket, 9))"],
])('a socket can stay open and unread after its reply %o and its end were seen by %s', async ([reply, call]) => {
  const result = await runScript(`
    import { once } from 'node:events';
    import net from 'node:net';
    import { text } from 'node:stream/consumers';
    import { setImmediate } from 'node:timers/promises';
    import { peek, peekUntil } from 'sockpeek';
    const server = net.createServer().listen(${JSON.stringify(uniquePath())});
    const socket = net.connect(server.address());
    const [[peer]] = await Promise.all([once(server, 'connection'), once(socket, 'connect')]);
    peer.resume().write('${reply}');
    socket.end('request');
    await Promise.all([${call}, once(peer, 'close')]);
    for (let i = 0; i < 5; i++) await setImmediate();
    console.log(await text(socket));
    server.close();`);
  expect(result).toMatchObject({ code: 0, stdout: `${reply}\n`, stderr: '' });
});
