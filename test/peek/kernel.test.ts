// The kernel guarantee, and what happens where the kernel cannot keep it.
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import net from 'node:net';
import { PassThrough } from 'node:stream';
import { setTimeout as elapse } from 'node:timers/promises';
import { beforeEach, expect, onTestFinished, test, vi } from 'vitest';
import { available, discard, peek, peekInto, peekUntil, probe } from '../../lib/index.js';
import { KernelBackend } from '../../lib/peek/kernel-backend.js';
import { needsAddon } from '../support/addon.js';
import { listen, owned, readToEnd, socketPair, turns, until, write } from '../support/sockets.js';
import { tlsPair } from '../support/tls.js';
import { hashInChild, sha256, text, track } from './support.js';

const NOT_IN_KERNEL = { code: 'ERR_SOCKPEEK_NOT_IN_KERNEL' };
const onlyLinux = (context, what) => context.skip(process.platform !== 'linux', `only Linux ${what}`);

beforeEach(needsAddon);

const looks = {
  peek: (socket, options) => peek(socket, 1000, options),
  peekInto: (socket, options) => peekInto(socket, new Uint8Array(1000), options),
  peekUntil: (socket, options) => peekUntil(socket, 'END', options),
};

test.for(Object.keys(looks))('after %s a child gets all of a 1 MiB upload', async (name) => {
  const { socket, peer } = await socketPair();
  const bytes = randomBytes(1024 * 1024);
  bytes.write('END', 900);
  const looked = looks[name](socket);
  peer.end(bytes);
  await looked;
  await turns();
  expect([socket.bytesRead, socket.readableLength]).toEqual([0, 0]);
  expect(await hashInChild()(socket)).toBe(sha256(bytes));
});

test.for([
  ['pauseOnConnect', { pauseOnConnect: true }, {}],
  ['kernelOnly', { pauseOnConnect: false }, { kernelOnly: true }],
])('with %s a child gets every byte of a burst of connections', async ([, serverOptions, peekOptions]) => {
  const send = hashInChild();
  const payloads = Array.from({ length: 100 }, (_, i) => Buffer.concat([Buffer.of(i), randomBytes(20_000)]));
  const hashes = [];
  const finished = new Promise((resolve, reject) => {
    let left = payloads.length;
    const server = net.createServer(serverOptions, async (socket) => {
      const [id] = await peek(socket, 4, peekOptions);
      hashes[id] = await send(socket);
      if (--left === 0) resolve();
    });
    listen(server).then((address) => payloads.map((bytes) => owned(net.connect(address)).end(bytes)), reject);
  });
  await finished;
  expect(hashes).toEqual(payloads.map(sha256));
});

test.for(['paused before it connects', 'peeked with kernelOnly'])('a dialled socket %s is not read', async (how) => {
  const socket = owned(net.connect(await listen(net.createServer((peer) => peer.end('banner')))));
  if (how.startsWith('paused')) socket.pause();
  else socket.resume();
  expect(await text(peek(socket, 3, { kernelOnly: how.endsWith('kernelOnly') }))).toBe('ban');
  await turns();
  expect([socket.bytesRead, socket.isPaused()]).toEqual([0, true]);
  expect(await hashInChild()(socket)).toBe(sha256('banner'));
});

test("in an ordinary 'connection' handler the bytes stay for the turn, and then Node reads again", async () => {
  const server = net.createServer();
  const seen = new Promise((resolve) =>
    server.on('connection', async (socket) => {
      resolve([await text(peek(socket, 2)), await text(peek(socket, 4)), socket.bytesRead, socket]);
    }),
  );
  owned(net.connect(await listen(server))).write('abcd');
  const [first, second, bytesRead, socket] = await seen;
  expect([first, second, bytesRead]).toEqual(['ab', 'abcd', 0]);
  await until(() => socket.readableLength === 4);
  expect(socket.readableFlowing).toBe(null);
});

test('kernelOnly leaves the socket stopped until it is read', async () => {
  const { socket, peer } = await socketPair({ pauseOnConnect: false });
  socket.resume();
  const peeked = peek(socket, 2, { kernelOnly: true });
  peer.end('abc');
  await peeked;
  await turns();
  expect([socket.bytesRead, socket.readableFlowing]).toEqual([0, false]);
  expect(await text(readToEnd(socket))).toBe('abc');
});

test.for([10, 40_000_000])('after a discard of %i bytes the rest is still in the kernel', async (size) => {
  const { socket, peer } = await socketPair();
  const bytes = randomBytes(size + 50_000);
  peer.end(bytes);
  expect(await discard(socket, size)).toBe(size);
  await turns();
  expect(await hashInChild()(socket)).toBe(sha256(bytes.subarray(size)));
});

test('a peek that ran out of time leaves nothing behind that starves a child', async () => {
  const { socket, peer } = await socketPair();
  await write(peer, 'a');
  await expect(peek(socket, 5000, { timeout: 20, kernelOnly: true })).rejects.toMatchObject({
    code: 'ERR_SOCKPEEK_TIMEOUT',
  });
  socket.resume();
  expect(String((await once(socket, 'data'))[0])).toBe('a');
});

test('sending the socket away rejects a waiting peek, and the child gets every byte', async () => {
  const { socket, peer } = await socketPair();
  const rejected = expect(peek(socket, 100, { kernelOnly: true })).rejects.toMatchObject({
    code: 'ERR_SOCKPEEK_CLOSED',
  });
  await write(peer, 'abc');
  await turns();
  const hash = hashInChild()(socket);
  await rejected;
  peer.end('d');
  expect(await hash).toBe(sha256('abcd'));
  await expect(peek(socket, 1)).rejects.toMatchObject({ code: 'ERR_SOCKPEEK_CLOSED' });
});

test('1 of 4 bytes and then a second of silence costs a bounded number of wake-ups', async () => {
  const looked = vi.spyOn(KernelBackend.prototype, 'want');
  onTestFinished(() => looked.mockRestore());
  const { socket, peer } = await socketPair();
  const peeked = peek(socket, 4);
  peer.write('a');
  await elapse(1000);
  expect(looked.mock.calls.length).toBeGreaterThan(1);
  // Winsock cannot signal a second byte, so there the looks back off.
  expect(looked.mock.calls.length).toBeLessThan(process.platform === 'win32' ? 30 : 8);
  if (process.platform === 'linux') expect(socket.readableLength).toBe(0);
  peer.write('bcd');
  expect(await text(peeked)).toBe('abcd');
});

test('TCP keeps a peek of 1 MiB in the kernel', async (context) => {
  onlyLinux(context, 'grows the receive buffer for a waiting peek');
  const { socket, peer } = await socketPair();
  const bytes = randomBytes(1024 * 1024);
  peer.end(bytes);
  expect((await peek(socket, bytes.length, { kernelOnly: true })).equals(bytes)).toBe(true);
  expect(await hashInChild()(socket)).toBe(sha256(bytes));
});

test('kernelOnly fails on more than TCP will queue, and loses nothing', async (context) => {
  onlyLinux(context, 'can tell that a TCP queue is full');
  const { socket, peer } = await socketPair();
  const bytes = randomBytes(80_000_000);
  peer.end(bytes);
  await expect(peek(socket, bytes.length, { kernelOnly: true })).rejects.toMatchObject(NOT_IN_KERNEL);
  expect(socket.readableLength).toBe(0);
  expect((await readToEnd(socket)).equals(bytes)).toBe(true);
});

test('a Unix sender that is blocked by one-byte writes falls back, but not for kernelOnly', async () => {
  const { socket, peer } = await socketPair({ kind: 'unix' });
  const bytes = randomBytes(3000);
  const sending = (async () => {
    for (const byte of bytes) await write(peer, Buffer.of(byte));
  })();
  const tooMany = peek(socket, bytes.length + 1, { kernelOnly: true, timeout: 400 });
  await expect(tooMany).rejects.toMatchObject({ code: 'ERR_SOCKPEEK_TIMEOUT' });
  expect(socket.readableLength).toBe(0);

  expect(await peek(socket, bytes.length)).toEqual(bytes);
  if (process.platform === 'linux') expect(socket.readableLength).toBeGreaterThan(0);
  await sending;
  peer.end();
  expect(await readToEnd(socket)).toEqual(bytes);
  expect(socket.bytesRead).toBe(bytes.length);
});

test('kernelOnly says why it fails at once, and changes nothing', async () => {
  const { socket: read, peer } = await socketPair({ pauseOnConnect: false });
  peer.write('abc');
  await until(() => read.readableLength === 3);
  const cases = [
    [read, /already read/],
    [(await tlsPair()).socket, /ciphertext/],
    [new PassThrough(), /not a socket/],
  ];
  for (const [source, reason] of cases) {
    const message = expect.stringMatching(reason);
    await expect(peek(source, 1, { kernelOnly: true })).rejects.toMatchObject({ ...NOT_IN_KERNEL, message });
    expect(source.readableFlowing).toBe(null);
  }
});

test.for(['before', 'during'])('a reset %s a peek rejects it, and never becomes a clean end', async (when) => {
  const { socket, peer } = await socketPair();
  const ended = track(once(socket, 'end').catch(() => new Promise(() => {})));
  const early = when === 'during' && peek(socket, 1);
  peer.resetAndDestroy();
  if (!early) await until(() => probe(socket) === 'closed');
  const error = await (early || peek(socket, 1)).catch((error) => error);
  expect(error).toMatchObject({ code: 'ECONNRESET', syscall: 'read', errno: expect.any(Number) });
  expect(socket.errored).toBe(error);
  await expect(socket.toArray()).rejects.toBe(error);
  expect(ended.settled).toBe(false);
});

test('bytes that came before a reset are delivered first', async (context) => {
  context.skip(process.platform === 'win32', 'Windows drops queued bytes at a reset');
  const { socket, peer } = await socketPair();
  await write(peer, 'abc');
  peer.resetAndDestroy();
  await until(() => probe(socket) === 'closed');
  expect(await text(peek(socket, 3))).toBe('abc');
  await expect(peek(socket, 10)).rejects.toMatchObject({ code: 'ECONNRESET' });
  expect(await text(peek(socket, 10, { min: 1 }))).toBe('abc');
  expect(String(socket.read())).toBe('abc');
});

test('a reset behind peeked bytes reaches a later reader as an error', async (context) => {
  context.skip(process.platform === 'win32', 'Windows drops queued bytes at a reset');
  const { socket, peer } = await socketPair();
  await write(peer, 'abc');
  peer.resetAndDestroy();
  await until(() => probe(socket) === 'closed');
  await peek(socket, 3);
  const chunks = [];
  socket.on('data', (chunk) => chunks.push(String(chunk)));
  await expect(readToEnd(socket)).rejects.toMatchObject({ code: 'ECONNRESET' });
  expect(chunks).toEqual(['abc']);
});

test('a peek waits its turn behind a kernelOnly discard', async () => {
  const { socket, peer } = await socketPair();
  peer.write('abcd');
  await peek(socket, 4);
  await turns();
  expect(await Promise.all([discard(socket, 2, { kernelOnly: true }), text(peek(socket, 2))])).toEqual([2, 'cd']);
});

test('a flowing socket gets the bytes that came before a reset, then the error', async (context) => {
  context.skip(process.platform === 'win32', 'Windows drops queued bytes at a reset');
  const { socket, peer } = await socketPair();
  const events = [];
  socket.on('data', (chunk) => events.push(String(chunk))).on('error', ({ code }) => events.push(code));
  const peeked = peek(socket.resume(), 10);
  await write(peer, 'abc');
  peer.resetAndDestroy();
  await expect(peeked).rejects.toMatchObject({ code: 'ECONNRESET' });
  await turns();
  expect(events).toEqual(['abc', 'ECONNRESET']);
});

test('a socket with onread is peeked at in the kernel, and its callback gets every byte', async () => {
  const chunks = [];
  const onread = {
    buffer: Buffer.alloc(64),
    callback: (count, buffer) => void chunks.push(String(buffer.subarray(0, count))),
  };
  const socket = owned(net.connect({ ...(await listen(net.createServer((peer) => peer.end('banner')))), onread }));
  expect(await text(peek(socket, 3))).toBe('ban');
  await until(() => chunks.join('') === 'banner');
});

test('a waiting peek is not woken by the socket that takes its descriptor number', async () => {
  const server = net.createServer({ pauseOnConnect: true });
  const address = await listen(server);
  let previous;
  for (let i = 100; i < 150; i++) {
    owned(net.connect(address))
      .on('error', () => {})
      .write(String(i));
    previous?.destroy();
    const [socket] = await once(server, 'connection');
    expect(await text(peek(socket, 3))).toBe(String(i));
    expect(available(socket)).toBe(3);
    const rejected = expect(peek(socket, 4)).rejects.toMatchObject({ code: 'ERR_SOCKPEEK_CLOSED' });
    previous = socket;
    if (i === 149) socket.destroy();
    onTestFinished(() => rejected);
  }
});

test.for(['tcp4', 'unix'])('on %s, a long search gives the bytes that were sent', async (kind) => {
  const { socket, peer } = await socketPair({ kind });
  const line = Array.from({ length: 3000 }, (_, i) => String(i).padStart(10, '.')).join('');
  await write(peer, line);
  const peeked = peekUntil(socket, '\n');
  await turns();
  peer.write('\n');
  expect(await text(peeked)).toBe(`${line}\n`);
});

test.for(['tcp4', 'unix'])(
  'on %s, a kernelOnly peek settles when the peer ends behind too few bytes',
  async (kind, context) => {
    onlyLinux(context, 'is known to report that end');
    const { socket, peer } = await socketPair({ kind });
    const peeked = text(peek(socket, 10, { kernelOnly: true })).catch((error) => error.code);
    peer.end('few');
    const cannotSeeEnd = kind === 'unix' && process.env.SOCKPEEK_GVISOR;
    expect(await peeked).toBe(cannotSeeEnd ? NOT_IN_KERNEL.code : 'few');
    expect(String(await readToEnd(socket))).toBe('few');
  },
);

test('a peek does not hang on a TCP queue that tiny segments have filled', async (context) => {
  onlyLinux(context, 'has a look-alike that counts each segment against the queue');
  const { socket, peer } = await socketPair();
  const bytes = randomBytes(2500);
  const peeked = peek(socket, bytes.length);
  for (let i = 0; i < bytes.length; i++) {
    peer.write(bytes.subarray(i, i + 1));
    await turns(1);
  }
  expect((await peeked).equals(bytes)).toBe(true);
});
