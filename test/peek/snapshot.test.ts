import { once } from 'node:events';
import net from 'node:net';
import tls from 'node:tls';
import { Worker } from 'node:worker_threads';
import { expect, onTestFinished, test } from 'vitest';
import { available, peek, peekSync, probe, unread } from '../../lib/index.js';
import { addonExpected, needsAddon } from '../support/addon.js';
import { listen, owned, readToEnd, socketPair, until, write } from '../support/sockets.js';
import { credentials, tlsPair } from '../support/tls.js';
import { text } from './support.js';

/** Keeps the event loop from running until the condition holds. */
function blockUntil(condition) {
  const deadline = Date.now() + 30_000;
  while (!condition() && Date.now() < deadline) Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 1);
}

test.for(['tcp4', 'unix', 'tls'])(
  'peekSync on %s tells nothing yet, bytes and the end apart',
  async (kind, context) => {
    if (kind !== 'tls') needsAddon(context);
    const { socket, peer } = kind === 'tls' ? await tlsPair() : await socketPair({ kind });
    const target = Buffer.alloc(8);
    expect([peekSync(socket, target), available(socket)]).toEqual([null, 0]);
    peer.end('abc');
    await until(() => peekSync(socket, target) === 3);
    expect([target.toString('latin1', 0, 3), available(socket)]).toEqual(['abc', 3]);
    expect(await text(readToEnd(socket))).toBe('abc');
    expect([peekSync(socket, target), available(socket)]).toEqual([0, 0]);
  },
);

test('peekSync and available put the buffer before the kernel', async (context) => {
  needsAddon(context);
  const { socket, peer } = await socketPair();
  unread(socket, Buffer.from('ab'));
  peer.write('cdef');
  await until(() => available(socket) === 6);
  const target = Buffer.alloc(5);
  expect([peekSync(socket, target), String(target), socket.bytesRead]).toEqual([5, 'abcde', 0]);
});

test('peekSync sees a FIN that Node has not', async (context) => {
  needsAddon(context);
  const { socket, peer } = await socketPair();
  peer.end();
  await until(() => peekSync(socket, Buffer.alloc(1)) === 0);
  expect(socket.readableEnded).toBe(false);
});

test('peekSync passes a reset on to the socket', async (context) => {
  needsAddon(context);
  const { socket, peer } = await socketPair();
  peer.resetAndDestroy();
  await until(() => probe(socket) === 'closed');
  expect(() => peekSync(socket, Buffer.alloc(1))).toThrow(expect.objectContaining({ code: 'ECONNRESET' }));
  expect(socket.errored.code).toBe('ECONNRESET');
});

test('probe goes from idle to data to closed, with the bytes still queued', async (context) => {
  needsAddon(context);
  context.skip(process.env.SOCKPEEK_WINE === '8', 'Wine 8 does not show a FIN behind unread bytes');
  const { socket, peer } = await socketPair();
  expect(probe(socket)).toBe('idle');
  const waiting = peek(socket, 10);
  peer.write('abc');
  await until(() => probe(socket) === 'data');
  peer.end();
  await until(() => probe(socket) === 'closed');
  expect([await text(waiting), await text(readToEnd(socket))]).toEqual(['abc', 'abc']);
});

test('probe leaves a reset for the next reader', async (context) => {
  needsAddon(context);
  const { socket, peer } = await socketPair();
  peer.resetAndDestroy();
  await until(() => probe(socket) === 'closed');
  expect([probe(socket), available(socket), socket.destroyed]).toEqual(['closed', 0, false]);
  await expect(readToEnd(socket)).rejects.toMatchObject({ code: 'ECONNRESET' });
});

test('probe sees a close that came while the event loop was blocked', async (context) => {
  needsAddon(context);
  const server = new Worker(
    `const { parentPort } = require('node:worker_threads');
     const server = require('node:net').createServer((socket) => socket.on('data', () => socket.destroy()));
     server.listen(0, '127.0.0.1', () => parentPort.postMessage(server.address().port));`,
    { eval: true },
  );
  onTestFinished(() => server.terminate());
  const socket = owned(net.connect((await once(server, 'message'))[0], '127.0.0.1'));
  expect(probe(socket)).toBe('idle');
  await once(socket, 'connect');
  expect(probe(socket)).toBe('idle');
  socket.write('close now');
  blockUntil(() => probe(socket) !== 'idle');
  expect([probe(socket), socket.readyState]).toEqual(['closed', 'open']);
});

test('probe does not take TLS 1.3 session tickets for a close, nor a close for idle', async (context) => {
  needsAddon(context);
  const server = tls.createServer({ ...credentials, minVersion: 'TLSv1.3' });
  const socket = owned(tls.connect({ ...(await listen(server)), ca: credentials.cert }));
  const ticket = once(socket, 'session');
  const [peer] = await once(server, 'secureConnection');
  expect(probe(socket)).not.toBe('closed');
  await ticket;
  await until(() => probe(socket) === 'idle');

  await write(peer, '');
  peer.end();
  await until(() => probe(socket) !== 'idle');
  await until(() => probe(socket) === 'closed');
});

test('without the addon, calls that need the kernel give the reason and the remedy', async (context) => {
  context.skip(addonExpected, 'needs the addon to be turned off');
  const { socket } = await socketPair();
  const message = expect.stringContaining('SOCKPEEK_NO_ADDON');
  for (const call of [probe, available, (socket) => peekSync(socket, Buffer.alloc(1))]) {
    expect(() => call(socket)).toThrow(expect.objectContaining({ code: 'ERR_SOCKPEEK_UNSUPPORTED', message }));
  }
  await expect(peek(socket, 1, { kernelOnly: true })).rejects.toMatchObject({
    code: 'ERR_SOCKPEEK_NOT_IN_KERNEL',
    message,
  });
});

test('peekSync and available see what a peek left, wherever that is', async () => {
  const { socket, peer } = await socketPair();
  peer.write('abc');
  await peek(socket, 3);
  expect([peekSync(socket, Buffer.alloc(8)), available(socket)]).toEqual([3, 3]);
});
