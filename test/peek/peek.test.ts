import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import fs from 'node:fs';
import net from 'node:net';
import { PassThrough, Readable } from 'node:stream';
import { describe, expect, test } from 'vitest';
import { discard, peek, peekInto, peekUntil, unread } from '../../lib/index.js';
import { listen, owned, readToEnd, socketPair, turns, until, write } from '../support/sockets.js';
import { tlsPair } from '../support/tls.js';
import { text, track } from './support.js';

const pairs = {
  'TCP over IPv4': () => socketPair(),
  'TCP over IPv6': () => socketPair({ kind: 'tcp6' }),
  'TCP that Node is reading': () => socketPair({ pauseOnConnect: false }),
  'dialled TCP': async () => {
    const { socket, peer } = await socketPair();
    return { socket: peer, peer: socket };
  },
  'a Unix socket or named pipe': () => socketPair({ kind: 'unix' }),
  TLS: () => tlsPair(),
  'a PassThrough': async () => {
    const stream = new PassThrough();
    return { socket: stream, peer: stream };
  },
};

describe.for(Object.keys(pairs))('on %s', (name) => {
  const pair = pairs[name];

  test('peek gives the next bytes and leaves them', async () => {
    const { socket, peer } = await pair();
    peer.end('hello world');
    expect(await text(peek(socket, 5))).toBe('hello');
    expect(await text(peek(socket, 8))).toBe('hello wo');
    expect(await text(readToEnd(socket))).toBe('hello world');
  });

  test('peek waits for all of size, or for min', async () => {
    const { socket, peer } = await pair();
    const whole = peek(socket, 6);
    const tracked = track(whole);
    peer.write('abc');
    expect(await text(peek(socket, 100, { min: 3 }))).toBe('abc');
    await turns();
    expect(tracked.settled).toBe(false);
    peer.write('defg');
    expect(await text(whole)).toBe('abcdef');
  });

  test('a size or min of 0 does not wait', async () => {
    const { socket } = await pair();
    expect(await peek(socket, 0)).toHaveLength(0);
    expect(await peek(socket, 9, { min: 0 })).toHaveLength(0);
    expect(await discard(socket, 0)).toBe(0);
  });

  test('3 of 10 bytes and then the end gives the 3, which are still readable', async () => {
    const { socket, peer } = await pair();
    const peeked = peek(socket, 10);
    peer.end('abc');
    expect(await text(peeked)).toBe('abc');
    expect(await text(readToEnd(socket))).toBe('abc');
    expect(await peek(socket, 10)).toHaveLength(0);
  });

  test('peekInto writes only inside its target', async () => {
    const { socket, peer } = await pair();
    const memory = Buffer.alloc(8, '.');
    const peeked = peekInto(socket, memory.subarray(2, 6));
    peer.write('abcdefgh');
    expect(await peeked).toBe(4);
    expect(memory.toString()).toBe('..abcd..');
  });

  test('peekUntil finds a delimiter that comes in pieces', async () => {
    const { socket, peer } = await pair();
    const peeked = peekUntil(socket, '\r\n\r\n');
    for (const piece of ['a\r\nb\r', '\n', '\r', '\nrest']) {
      await write(peer, piece);
      await turns();
    }
    peer.end();
    expect(await text(peeked)).toBe('a\r\nb\r\n\r\n');
    expect(await text(readToEnd(socket))).toBe('a\r\nb\r\n\r\nrest');
  });

  test('peekUntil searches a long run as it grows', async () => {
    const { socket, peer } = await pair();
    const pieces = Array.from({ length: 10 }, () => randomBytes(2500).toString('hex'));
    const peeked = peekUntil(socket, Buffer.from('!'));
    for (const piece of pieces) {
      peer.write(piece);
      await turns();
    }
    peer.write('!?');
    expect(await text(peeked)).toBe(`${pieces.join('')}!`);
  });

  test('peekUntil tells a limit from an end, and loses nothing to either', async () => {
    const { socket, peer } = await pair();
    peer.end('abcd;');
    await expect(peekUntil(socket, ';', { limit: 4 })).rejects.toMatchObject({ code: 'ERR_SOCKPEEK_LIMIT' });
    await expect(peekUntil(socket, '!')).rejects.toMatchObject({ code: 'ERR_SOCKPEEK_UNEXPECTED_EOF' });
    expect(await text(peekUntil(socket, ';', { limit: 5 }))).toBe('abcd;');
    expect(await text(readToEnd(socket))).toBe('abcd;');
  });

  test('discard consumes exactly its size, or fewer at the end', async () => {
    const { socket, peer } = await pair();
    peer.end('abcdefg');
    expect(await discard(socket, 3)).toBe(3);
    expect(await text(peek(socket, 2))).toBe('de');
    expect(await discard(socket, 100)).toBe(4);
    expect(await readToEnd(socket)).toHaveLength(0);
  });

  test('overlapping calls see the stream as the discards before them left it', async () => {
    const { socket, peer } = await pair();
    const calls = [text(peek(socket, 4)), discard(socket, 2), text(peek(socket, 2)), discard(socket, 1)];
    calls.push(text(peekUntil(socket, 'e')));
    peer.write('abcdef');
    expect(await Promise.all(calls)).toEqual(['abcd', 2, 'cd', 1, 'de']);
  });

  test('unread bytes come first, also for a peek that is waiting', async () => {
    const { socket, peer } = await pair();
    peer.write('cd');
    await peek(socket, 2);
    const calls = [text(peek(socket, 4)), text(peekUntil(socket, 'b'))];
    const bytes = Buffer.from('ab');
    unread(socket, bytes);
    bytes.fill(0);
    expect(await Promise.all(calls)).toEqual(['abcd', 'ab']);
    peer.end('e');
    expect(await text(readToEnd(socket))).toBe('abcde');
  });

  test('a timeout or abort consumes nothing', async () => {
    const { socket, peer } = await pair();
    peer.write('ab');
    await peek(socket, 2);
    await expect(discard(socket, 3, { timeout: 5 })).rejects.toMatchObject({ code: 'ERR_SOCKPEEK_TIMEOUT' });
    const controller = new AbortController();
    const peeked = peek(socket, 3, { signal: controller.signal });
    controller.abort('why');
    await expect(peeked).rejects.toMatchObject({ name: 'AbortError', code: 'ABORT_ERR', cause: 'why' });
    peer.end('c');
    expect(await text(readToEnd(socket))).toBe('abc');
  });

  test('peeking and reading in turn loses no wake-up', async () => {
    const { socket, peer } = await pair();
    for (let i = 100; i < 200; i++) {
      const peeked = peek(socket, 3);
      peer.write(String(i));
      expect(await text(peeked)).toBe(String(i));
      let chunk;
      while ((chunk = socket.read(3)) === null) await once(socket, 'readable');
      expect(chunk.toString()).toBe(String(i));
    }
  });

  test('a peek of more than the kernel queues does not hang', async () => {
    const { socket, peer } = await pair();
    const bytes = randomBytes(40 * 1024 * 1024 + 1000);
    peer.end(bytes);
    expect((await peek(socket, bytes.length - 1000)).equals(bytes.subarray(0, -1000))).toBe(true);
    expect((await readToEnd(socket)).equals(bytes)).toBe(true);
  });

  test('a destroy rejects a waiting peek with CLOSED', async () => {
    const { socket } = await pair();
    const peeked = peek(socket, 1);
    await turns();
    socket.destroy();
    await expect(peeked).rejects.toMatchObject({ code: 'ERR_SOCKPEEK_CLOSED' });
  });

  test("a destroy with an error rejects with it, and needs no 'error' listener", async () => {
    const { socket } = await pair();
    socket.removeAllListeners('error');
    const error = new Error('broken');
    const peeked = peek(socket, 1);
    socket.destroy(error);
    await expect(peeked).rejects.toBe(error);
    await turns();
    await expect(peek(socket, 1)).rejects.toBe(error);
  });

  test('a result shares its memory with nothing', async () => {
    const { socket, peer } = await pair();
    peer.write(`ab;${'x'.repeat(200)}`);
    for (const result of [await peek(socket, 200), await peek(socket, 2), await peekUntil(socket, ';')]) {
      expect(result.buffer.byteLength).toBe(result.length);
    }
  });
});

test.for(['127.0.0.1', 'localhost'])('a socket that is still connecting to %s can be peeked at', async (host) => {
  const { port } = await listen(net.createServer((socket) => socket.end('banner')));
  const socket = owned(net.connect({ port, host, autoSelectFamily: true }));
  expect(await text(peek(socket, 3))).toBe('ban');
  expect(await text(readToEnd(socket))).toBe('banner');
});

test('a socket can be peeked at before connect() is called', async () => {
  const address = await listen(net.createServer((socket) => socket.end('banner')));
  const socket = owned(new net.Socket());
  const peeked = peek(socket, 3);
  socket.connect(address);
  expect(await text(peeked)).toBe('ban');
});

test('a refused connection rejects the peek', async () => {
  const server = net.createServer();
  const address = await listen(server);
  await once(server.close(), 'close');
  await expect(peek(net.connect(address), 1)).rejects.toMatchObject({ code: 'ECONNREFUSED' });
});

test('writing goes on while a peek waits', async () => {
  const { socket, peer } = await socketPair();
  peer.once('data', (question) => peer.write(`${question}!`));
  const peeked = peek(socket, 3);
  socket.write('hi');
  expect(await text(peeked)).toBe('hi!');
});

test('a destroy under write backpressure rejects a waiting peek with CLOSED', async () => {
  const { socket, peer } = await socketPair();
  peer.pause();
  const peeked = peek(socket, 1);
  socket.write(Buffer.alloc(32 * 1024 * 1024), () => {});
  await turns();
  socket.destroy();
  await expect(peeked).rejects.toMatchObject({ code: 'ERR_SOCKPEEK_CLOSED' });
});

test('bytes in the stream buffer come before those in the kernel', async () => {
  const { socket, peer } = await socketPair({ pauseOnConnect: false });
  peer.write('abc');
  await until(() => socket.readableLength === 3);
  const peeked = peek(socket, 6);
  peer.end('defg');
  expect(await text(peeked)).toBe('abcdef');
  expect(await discard(socket, 4)).toBe(4);
  expect(await text(readToEnd(socket))).toBe('efg');
});

test('a file can be peeked at while it opens, and far past its high-water mark', async () => {
  const bytes = fs.readFileSync(import.meta.filename);
  const file = fs.createReadStream(import.meta.filename, { highWaterMark: 16 });
  expect(await peek(file, 5000)).toEqual(bytes.subarray(0, 5000));
  expect(file.readableHighWaterMark).toBe(16);
  expect(await readToEnd(file)).toEqual(bytes);
});

test('a source that only ever gives empty chunks is asked ever less often', async () => {
  let asks = 0;
  const source = new Readable({ read: () => void (asks++, source.push(Buffer.alloc(0))) });
  await expect(peek(source, 1, { timeout: 100 })).rejects.toMatchObject({ code: 'ERR_SOCKPEEK_TIMEOUT' });
  expect(asks).toBeGreaterThan(1);
  expect(asks).toBeLessThan(100);
});

test('a source that answers at once and for ever does not starve the timeout', async () => {
  const source = new Readable({ read: () => void source.push('x') });
  await expect(peek(source, 2 ** 28, { timeout: 10 })).rejects.toMatchObject({ code: 'ERR_SOCKPEEK_TIMEOUT' });
});

test('bytes that came just before an error reach the peek, then the listeners', async () => {
  const source = new Readable({ read() {} });
  const events = [];
  source.on('data', (chunk) => events.push(String(chunk))).on('error', (error) => events.push(error.message));
  const calls = Promise.allSettled([text(peek(source, 2)), peek(source, 9)]);
  await turns();
  source.push('abc');
  source.destroy(new Error('broken'));
  expect(await calls).toMatchObject([{ value: 'ab' }, { reason: { message: 'broken' } }]);
  await turns();
  expect(events).toEqual(['abc', 'broken']);
});
