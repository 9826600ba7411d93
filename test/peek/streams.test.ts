// Streams that are unusual in themselves, or in the moment at which they are peeked at.
import { once } from 'node:events';
import { Duplex, PassThrough, Readable, Transform } from 'node:stream';
import { createGunzip, gzipSync } from 'node:zlib';
import { describe, expect, test } from 'vitest';
import { discard, peek, peekUntil, unread } from '../../lib/index.js';
import { readToEnd, turns } from '../support/sockets.js';
import { text } from './support.js';

const pieces = Array.from({ length: 300 }, (_, i) => Buffer.from(`${i};`.padStart(500, '.')));
const whole = Buffer.concat(pieces);

function synchronous(options) {
  let next = 0;
  return new Readable({
    ...options,
    read() {
      this.push(pieces[next++] ?? null);
    },
  });
}

async function* slowly() {
  for (const piece of pieces) yield await new Promise((resolve) => setImmediate(resolve, piece));
}

function written(stream) {
  for (const piece of pieces) stream.write(piece);
  return stream.end();
}

const sources = {
  'a source that answers at once': synchronous,
  'a high-water mark of 0': () => synchronous({ highWaterMark: 0 }),
  'a high-water mark of 1': () => synchronous({ highWaterMark: 1 }),
  'no autoDestroy': () => synchronous({ autoDestroy: false }),
  'an array': () => Readable.from(pieces, { objectMode: false }),
  'an async generator': () => Readable.from(slowly(), { objectMode: false }),
  'a PassThrough': () => written(new PassThrough()),
  'a slow Transform': () => written(new Transform({ transform: (chunk, _, done) => setImmediate(done, null, chunk) })),
  gunzip: () => createGunzip().end(gzipSync(whole)),
  'Duplex.from': () => Duplex.from({ readable: Readable.from(slowly(), { objectMode: false }) }),
  'a web stream': () => Readable.fromWeb(Readable.toWeb(synchronous())),
};

describe.for(Object.keys(sources))('%s', (name) => {
  test('is peeked at far past its high-water mark, and to its end', async () => {
    const stream = sources[name]();
    expect((await peek(stream, 100_000)).equals(whole.subarray(0, 100_000))).toBe(true);
    expect((await peekUntil(stream, '.250;', { limit: Infinity })).length).toBe(251 * 500);
    expect((await peek(stream, 200_000)).equals(whole)).toBe(true);
    expect((await readToEnd(stream)).equals(whole)).toBe(true);
  });

  test.for([1, 700, 70_000])("is peeked at for %i bytes from within its 'data' listener", async (size) => {
    const stream = sources[name]();
    const chunks = [];
    const peeks = [];
    let offset = 0;
    stream.on('data', (chunk) => {
      offset += chunk.length;
      if (chunks.push(chunk) % 7 !== 2) return;
      const expected = whole.subarray(offset, offset + size);
      peeks.push(peek(stream, size).then((bytes) => bytes.equals(expected), String));
    });
    await once(stream, 'end');
    expect(new Set(await Promise.all(peeks))).toEqual(new Set([true]));
    expect(Buffer.concat(chunks).equals(whole)).toBe(true);
  });

  test("has bytes discarded and put back from within its 'data' listener", async () => {
    const stream = sources[name]();
    const chunks = [];
    stream.on('data', (chunk) => {
      if (chunks.push(chunk) !== 3) return;
      void peek(stream, 10).then((bytes) => unread(stream, bytes));
      void discard(stream, 10);
    });
    await once(stream, 'end');
    expect(Buffer.concat(chunks).length).toBe(whole.length);
  });

  test('is peeked at between the steps of an iterator', async () => {
    const stream = sources[name]();
    let offset = 0;
    for await (const chunk of stream) {
      expect(chunk.equals(whole.subarray(offset, (offset += chunk.length)))).toBe(true);
      expect((await peek(stream, 900)).equals(whole.subarray(offset, offset + 900))).toBe(true);
    }
    expect(offset).toBe(whole.length);
  });
});

test('a listener that is added while one chunk is buffered does not get it before the peek', async () => {
  const stream = new Readable({ read() {} });
  stream.read(0);
  stream.push('ab');
  const all = readToEnd(stream);
  expect(await text(peek(stream, 2))).toBe('ab');
  await new Promise(process.nextTick);
  expect(await text(peek(stream, 2, { min: 0 }))).toBe('ab');
  stream.push(null);
  expect(await text(all)).toBe('ab');
});

test.for([0, 2])('a stream that opens late with a full buffer of %i bytes is still asked', async (highWaterMark) => {
  const stream = new Readable({
    highWaterMark,
    construct: (done) => void turns().then(() => done()),
    read: () => stream.push('cd'),
  });
  unread(stream, Buffer.from('ab'));
  expect(await text(peek(stream, 4))).toBe('abcd');
});

test("bytes that come with an error reach the calls behind a discard, which need no 'error' listener", async () => {
  const stream = new Readable({ read() {} }).resume();
  const calls = Promise.all([discard(stream, 2), text(peek(stream, 2))]);
  stream.push('abcd');
  stream.destroy(new Error('Broken'));
  expect(await calls).toEqual([2, 'cd']);
  await turns();
  expect(stream.listenerCount('error')).toBe(0);
});

test('a stream that does not record its error, as in readable-stream 3, gives it and needs no listener', async () => {
  const error = new Error('Broken');
  const stream = new Readable({ read() {} });
  stream.destroy = () => {
    stream._readableState.destroyed = true;
    process.nextTick(() => stream.emit('error', error));
  };
  const peeked = peek(stream, 1);
  await turns();
  stream.destroy(error);
  await expect(peeked).rejects.toBe(error);
  await turns();
});

test('a listener that peeks gets all that it was kept from when the stream is destroyed', async () => {
  const stream = new Readable({ read() {} });
  const seen = [];
  stream.on('data', (chunk) => peek(stream, 9).catch(() => seen.push(`${chunk}`)));
  const peeked = peek(stream, 9);
  for (const chunk of 'abc') stream.push(chunk);
  stream.destroy();
  await expect(peeked).rejects.toMatchObject({ code: 'ERR_SOCKPEEK_CLOSED' });
  await turns();
  expect(seen.join('')).toBe('abc');
});

test('a listener gets nothing of a stream that is destroyed for what a peek showed', async () => {
  const stream = new Readable({ read() {} });
  const seen = [];
  const peeked = peek(
    stream.on('data', (chunk) => seen.push(chunk)),
    2,
  );
  stream.push('no');
  await peeked;
  stream.destroy();
  await turns();
  expect(seen).toEqual([]);
});

test('a short peek at a stream that has ended gives its bytes, even if it is destroyed at once', async () => {
  const stream = new Readable({ read() {} }).resume();
  const peeked = peek(stream, 9);
  stream.push('ab');
  stream.push(null);
  stream.destroy(new Error('Broken'));
  expect(await text(peeked)).toBe('ab');
});

test('a stream of another family is refused', async () => {
  const stream = Object.assign(new PassThrough(), { _readableState: { buffered: 0 } });
  await expect(peek(stream, 1)).rejects.toMatchObject({ code: 'ERR_INVALID_ARG_TYPE' });
});
