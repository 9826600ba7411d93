// Every stream library, crossed with every call that takes a source or a sink.
import { Minipass } from 'minipass';
import { describe, expect, test, vi } from 'vitest';
import { PooledBuffer, Reader, Replay, tee } from '../../lib/index.js';
import { collect, each, libraries, nodeLike } from '../support/libraries.js';
import { turns, until } from '../support/sockets.js';
import { coded, cut, pattern } from '../support/sources.js';

const bytes = pattern(100_000);
const failure = new Error('Broken');

/** Each reads a source to its end, and adds the bytes to `seen` as far as it gets. */
const consumers = Object.entries({
  Reader: (source, seen) => new Reader(source)[Symbol.asyncIterator]().forEach((chunk) => seen.push(chunk)),
  async Replay(source, seen) {
    const replay = new Replay(source);
    const [first, second] = await Promise.allSettled([
      replay.reader().writeTo((chunk) => seen.push(chunk)),
      replay.reader().readAll(),
    ]);
    if (first.reason) throw first.reason;
    expect(second.value.equals(Buffer.concat(seen))).toBe(true);
  },
  tee: (source, seen) => collect(tee(source, (chunk) => seen.push(chunk))),
  PooledBuffer(source, seen) {
    const buffer = new PooledBuffer();
    return buffer.readFrom(source).finally(() => seen.push(buffer.read()));
  },
});

describe.for(Object.entries(libraries))('a source of %s', ([name, library]) => {
  describe.for(consumers)('read by %s', ([, consume]) => {
    test.for([
      [100_000, 7000],
      [2000, 1],
      [0, 1],
    ])('gives its %i bytes, which come %i at a time', async ([length, size]) => {
      const seen = [];
      await consume(library.from(each(cut(bytes.subarray(0, length), size))), seen);
      expect(Buffer.concat(seen).equals(bytes.subarray(0, length))).toBe(true);
    });

    test('gives bytes from before the call and during it', async () => {
      const stream = library.through();
      const seen = [];
      stream.write(Buffer.from('a'));
      const done = consume(stream, seen);
      for (const text of ['b', 'c']) await turns(2).then(() => stream.write(Buffer.from(text)));
      stream.end(Buffer.from('d'));
      await done;
      expect(seen.join('')).toBe('abcd');
    });

    test.for([
      ['an error', failure, failure],
      ['no error', undefined, coded('CLOSED')],
    ])('fails after its bytes when it is destroyed with %s', async ([, error, expected]) => {
      const stream = library.through();
      const seen = [];
      const done = consume(stream, seen);
      stream.write(Buffer.from('ab'));
      await turns();
      stream.destroy(error);
      await expect(done).rejects.toMatchObject(expected);
      expect(seen.join('')).toBe('ab');
    });

    test('ends at once if it has ended, and fails at once if it was destroyed', async () => {
      const ended = library.from(() => null);
      await collect(ended);
      await turns();
      const seen = [];
      await consume(ended, seen);
      expect(seen.join('')).toBe('');
      const destroyed = library.through();
      destroyed.destroy();
      await turns();
      await expect(consume(destroyed, [])).rejects.toMatchObject(coded('CLOSED'));
    });
  });

  test('gives the bytes that it had buffered when it failed between two calls', async () => {
    const stream = library.through();
    const reader = new Reader(stream);
    for (const text of ['a', 'b', 'c']) stream.write(Buffer.from(text));
    await turns();
    stream.destroy(failure);
    await turns();
    expect(`${await reader.readFull(3)}`).toBe('abc');
    await expect(reader.readFull(1)).rejects.toBe(failure);
  });

  test('is not read further than a Reader needs', async () => {
    const next = vi.fn(() => Buffer.alloc(10_000));
    await new Reader(library.from(next)).readFull(1);
    await turns(10);
    expect(next.mock.calls.length).toBeLessThan(20);
  });

  test('loses nothing to a timeout or to detach(), and flows afterwards', async () => {
    const stream = library.through();
    const before = Object.keys(stream);
    const reader = new Reader(stream);
    stream.write(Buffer.from('abc'));
    expect(`${await reader.readFull(1)}`).toBe('a');
    await expect(reader.readFull(9, { timeout: 1 })).rejects.toMatchObject(coded('TIMEOUT'));
    stream.write(Buffer.from('d'));
    const left = reader.detach();
    expect([Object.keys(stream), left.length === 0]).toEqual([before, name in nodeLike]);
    stream.end(Buffer.from('e'));
    await turns();
    expect(`${left}${await collect(stream)}`).toBe('bcde');
  });

  test('carries on in the next readFrom after a limit', async () => {
    const stream = library.from(each(cut(bytes, 7000)));
    const buffer = new PooledBuffer({ limit: 60_000 });
    await expect(buffer.readFrom(stream)).rejects.toMatchObject(coded('LIMIT'));
    const first = buffer.read();
    await turns();
    await buffer.readFrom(stream);
    expect(Buffer.concat([first, buffer.read()]).equals(bytes)).toBe(true);
  });

  test('is destroyed by close(), and closes the reader at the end of toStream()', async () => {
    const open = library.through();
    await new Reader(open).close();
    await until(() => open.destroyed);
    const stream = library.through();
    const onClose = vi.fn();
    stream.end(Buffer.from('ab'));
    expect(`${await collect(new Reader(stream, { onClose }).toStream())}`).toBe('ab');
    await until(() => onClose.mock.calls.length === 1);
  });
});

test('the strings of a Minipass are taken in its encoding', async () => {
  expect(`${await new Reader(new Minipass({ encoding: 'hex' }).end('abc')).readAll()}`).toBe('abc');
});

const producers = Object.entries({
  'Reader.writeTo': (sink) => new Reader(cut(bytes, 7000)).writeTo(sink),
  'PooledBuffer.writeTo': (sink) => {
    const buffer = new PooledBuffer();
    buffer.write(bytes);
    return buffer.writeTo(sink);
  },
  tee: (sink) => collect(tee(cut(bytes, 7000), sink)),
});

describe.for(Object.entries(libraries))('a sink of %s', ([name, library]) => {
  describe.for(producers)('written by %s', ([, produce]) => {
    test.for([
      ['at once', (done) => done()],
      ['late', setImmediate],
    ])('gets every byte when it answers %s', async ([, answer]) => {
      const seen = [];
      await produce(library.sink((chunk, done) => answer(done, void seen.push(chunk))));
      expect(Buffer.concat(seen).equals(bytes)).toBe(true);
    });

    test('passes on its error', async ({ skip }) => {
      skip(name === 'an async Minipass', 'It takes every chunk before its reader has seen the first');
      await expect(produce(library.sink((_, done) => setImmediate(done, failure)))).rejects.toBe(failure);
      await turns();
    });

    test.for(['destroy', 'end'])('is refused after %s(), and does not hang', async (method) => {
      const sink = library.through().on('error', () => {});
      sink[method]();
      await turns();
      await expect(produce(sink)).rejects.toMatchObject(coded('CLOSED'));
    });

    test('fails when it is destroyed with no error while it is full', async () => {
      const sink = library.through();
      const done = produce(sink);
      await turns();
      sink.destroy();
      await expect(done).rejects.toMatchObject(coded('CLOSED'));
    });
  });
});

test.for(Object.entries(libraries).filter(([name]) => !name.includes('Minipass')))(
  'writeTo waits for the last write of a sink of %s, and gives its error',
  async ([, library]) => {
    const sink = library.sink((_, done) => setImmediate(done, failure));
    await expect(new Reader('a').writeTo(sink)).rejects.toBe(failure);
    await turns();
  },
);

test("a Minipass that is read from within its 'readable' event takes every chunk", async () => {
  const sink = new Minipass();
  const seen = [];
  sink.on('readable', () => seen.push(sink.read()));
  await new Reader(['a', 'b', 'c']).writeTo(sink);
  expect(seen.join('')).toBe('abc');
});
