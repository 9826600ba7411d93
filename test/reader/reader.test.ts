import { describe, expect, test, vi } from 'vitest';
import { BufferPool, PooledBuffer, Reader } from '../../lib/index.js';
import { turns } from '../support/sockets.js';
import { coded, cut, pattern } from '../support/sources.js';

const failure = new Error('broken');

test('reads bytes and strings, and a surrogate pair that is cut between strings', async () => {
  for (const source of ['a𝄞', new TextEncoder().encode('a𝄞'), ['a\ud834', '\udd1e']]) {
    expect(`${await new Reader(source).readAll()}`).toBe('a𝄞');
  }
});

test('reads typed arrays, ArrayBuffers and Blobs as their bytes, and drains a PooledBuffer', async () => {
  const doubles = Float64Array.of(0, 1.5, -2).subarray(1);
  const memory = doubles.slice().buffer;
  const buffer = new PooledBuffer();
  await buffer.readFrom(doubles);
  for (const source of [doubles, memory, new DataView(memory), [doubles], [memory], new Blob([doubles]), buffer]) {
    expect(await new Reader(source).readAll()).toEqual(Buffer.from(memory));
  }
  expect(buffer.length).toBe(0);
  buffer.write('a');
  for (const call of [buffer.readFrom(buffer), buffer.writeTo(buffer)]) await expect(call).rejects.toThrow(/itself/);
});

test('discard(Infinity) counts all that was left', async () => {
  expect(await new Reader(['ab', 'c']).discard(Infinity)).toBe(3);
});

test('a peek with min shows all that is buffered, past the size of a read', async () => {
  expect(`${await new Reader('abcdef', { size: 2 }).peek(5, { min: 1 })}`).toBe('abcde');
});

test('a reset to something that is no source changes nothing', async () => {
  const reader = new Reader('abc');
  await reader.peek(1);
  expect(() => reader.reset(null)).toThrow(TypeError);
  expect(`${await reader.readAll()}`).toBe('abc');
});

test('refuses bad arguments, by rejecting where there is a promise', async () => {
  const reader = new Reader('abc');
  const throwing = [
    ...[undefined, 1, {}, Promise.resolve('')].map((source) => () => new Reader(source)),
    ...[1, { size: 0 }, { limit: -1 }, { pool: {} }, { onClose: 1 }, { encoding: 'hex' }].map(
      (options) => () => new Reader('', options),
    ),
    () => reader.unread('a'),
    () => reader.records(0),
    () => reader.scan(),
    () => reader.take(-1),
  ];
  const badArgument = { code: expect.stringMatching(/^ERR_(INVALID_ARG|OUT_OF_RANGE)/) };
  for (const call of throwing) expect(call).toThrow(expect.objectContaining(badArgument));
  const rejecting = [
    reader.peek(1.5),
    reader.discard(-1),
    reader.read([]),
    reader.readFull('1'),
    reader.readAtLeast(Buffer.alloc(1), 2),
    reader.readUntil(''),
    reader.readLine({ timeout: -1 }),
    reader.readAll(null),
    reader.writeTo(1),
    reader.lines().forEach(),
    new Reader([1]).peek(1),
  ];
  for (const { reason } of await Promise.allSettled(rejecting)) expect(reason).toMatchObject(badArgument);
  expect(`${await reader.readAll()}`).toBe('abc');
});

describe('memory', () => {
  test('results own their memory, and callbacks see nothing of another lease', async () => {
    const pool = new BufferPool();
    for (const lease of [256, 256, 256].map((size) => pool.acquire(size))) {
      lease.buffer.fill('S');
      lease.release();
    }
    const clean = (view) => void expect(Buffer.from(view.buffer).includes('S')).toBe(false);
    const reader = new Reader((target) => clean(target) ?? target.write('abc\n'), { pool, size: 200 });
    const split = (bytes) => clean(bytes) ?? { advance: 2, token: bytes.subarray(0, 2) };
    const results = [await reader.peek(2), await reader.readFull(2), await reader.readUntil('\n')];
    for (const bytes of [...results, (await reader.scan(split).next()).value]) expect(bytes.buffer.byteLength).toBe(2);
    expect(pool.stats.hits).toBe(2);
  });

  test('follows the bytes that arrived, not the size asked for', async () => {
    const pool = new BufferPool({ maxBytes: Infinity });
    const reader = new Reader('abc', { pool, limit: Infinity });
    expect(await reader.peek(2 ** 40)).toHaveLength(3);
    await reader.close();
    expect(pool.stats.idleBytes).toBe(256);
  });

  test('read, and a long discard, stay in the same few blocks', async () => {
    const pool = new BufferPool({ maxBytes: Infinity });
    const reader = new Reader((target) => target.length, { pool, size: 4096 });
    const target = Buffer.alloc(1000);
    for (let i = 0; i < 500; i++) await reader.read(target);
    expect(await reader.discard(50_000_000)).toBe(50_000_000);
    await reader.close();
    expect(pool.stats.idleBytes).toBeLessThan(20_000);
  });

  test('goes back at the end of the source, even with no close', async () => {
    const pool = new BufferPool();
    await new Reader('a\nb', { pool }).lines().forEach(() => {});
    expect(pool.stats.leased).toBe(0);
  });

  test('is reused by reset, which parses the same bytes again', async () => {
    const pool = new BufferPool();
    const reader = new Reader('a\nb\n', { pool });
    const stale = reader.lines();
    expect(await reader.readLine()).toBe('a');
    reader.reset('a\nb\n');
    expect([reader.position, await reader.readLine(), pool.stats.misses]).toEqual([0, 'a', 1]);
    await expect(stale.next()).rejects.toMatchObject(coded('CLOSED'));
  });
});

test('a search looks at each byte about once when they come one at a time', async () => {
  const length = 5000;
  const indexOf = vi.spyOn(Buffer.prototype, 'indexOf');
  const lastIndexOf = vi.spyOn(Buffer.prototype, 'lastIndexOf');
  const finders = [(r) => r.readUntil('\r\n'), (r) => r.readLine(), (r) => r.lines().next()];
  for (const find of finders) {
    const reader = new Reader(cut(Buffer.from(`-${'a'.repeat(length)}\r\n`), 1));
    await reader.discard(1);
    await find(reader);
    expect(reader.position).toBe(length + 3);
  }
  const searched = [...indexOf.mock.contexts, ...lastIndexOf.mock.contexts].reduce((sum, view) => sum + view.length, 0);
  vi.restoreAllMocks();
  expect(searched).toBeLessThan(3 * length);
});

test('puts back any bytes, as a copy, also after the end', async () => {
  const bytes = pattern(3000);
  const reader = new Reader('');
  expect(await reader.readLine()).toBe(null);
  for (const piece of cut(Buffer.from(bytes), 7).reverse()) {
    reader.unread(piece);
    piece.fill(0);
  }
  expect(await reader.readAll()).toEqual(bytes);
});

describe('loops', () => {
  const numbered = () => new Reader(Array.from({ length: 500 }, (_, i) => `é${i}\r\n`).join(''));

  test('break, a throw and an abort each leave the reader at the next byte', async () => {
    const reader = numbered();
    for await (const line of reader.lines()) if (line === 'é99') break;
    expect(await reader.readLine()).toBe('é100');
    const throwing = reader.lines().forEach((line) => {
      if (line === 'é199') throw failure;
    });
    await expect(throwing).rejects.toBe(failure);
    expect(await reader.readLine()).toBe('é200');
    for (const [stop, onIterator] of [
      [299, true],
      [399, false],
    ]) {
      const controller = new AbortController();
      const options = { signal: controller.signal };
      const lines = reader.lines(onIterator ? options : {});
      const aborting = lines.forEach((line) => line === `é${stop}` && controller.abort(), onIterator ? {} : options);
      await expect(aborting).rejects.toMatchObject(coded('ABORT_ERR'));
      expect(await reader.readLine()).toBe(`é${stop + 1}`);
    }
  });

  test("forEach awaits a callback's promise, and the callback can use the reader", async () => {
    const reader = new Reader('3\na\nb2\ncd');
    const bodies = [];
    await reader.lines().forEach(async (line) => {
      await turns(1);
      bodies.push(`${await reader.readFull(Number(line))}`);
    });
    expect(bodies).toEqual(['a\nb', 'cd']);
  });

  test('an iterator carries on at the right line after a callback throws, waits or puts bytes back', async () => {
    const reader = numbered();
    const lines = reader.lines();
    const seen = [];
    const callback = (line) => {
      seen.push(line);
      if (line === 'é100') throw failure;
      if (line === 'é200') return turns(1);
      if (line === 'é300') reader.unread(Buffer.from('extra\n'));
    };
    await expect(lines.forEach(callback)).rejects.toBe(failure);
    await lines.forEach(callback);
    expect(seen).toEqual(Array.from({ length: 500 }, (_, i) => `é${i}`).toSpliced(301, 0, 'extra'));
  });

  test('closing in a callback stops the loop', async () => {
    const reader = numbered();
    const callback = vi.fn((line) => void (line === 'é9' && reader.close()));
    await expect(reader.lines().forEach(callback)).rejects.toMatchObject(coded('CLOSED'));
    expect(callback).toHaveBeenCalledTimes(10);
  });

  test('scan skips, is told of the end, and gives tokens of any type', async () => {
    const numbers = (bytes, atEnd) => {
      const [digits] = /^\d*/.exec(bytes);
      if (digits === '') return { advance: 1 };
      return digits.length === bytes.length && !atEnd ? null : { advance: digits.length, token: Number(digits) };
    };
    const found = [];
    await new Reader(['1', '2,,0', ',34']).scan(numbers).forEach((number) => found.push(number));
    expect(found).toEqual([12, 0, 34]);
  });

  test.for([{ advance: 4 }, { advance: -1 }, { advance: 0, token: 1 }, 1])('scan refuses %j', async (answer) => {
    const reader = new Reader('abc');
    await expect(reader.scan(() => answer).next()).rejects.toThrow(/advance|split/);
    expect(reader.buffered).toBe(3);
  });
});

describe('take', () => {
  test('leaves what it did not consume, nests, and closes alone', async () => {
    const reader = new Reader('ab\ncdefgh');
    const outer = reader.take(6);
    expect([await outer.readLine(), outer.buffered]).toEqual(['ab', 3]);
    expect(`${await outer.take(10).peek(10)}`).toBe('cde');
    await outer.close();
    await expect(outer.peek(1)).rejects.toMatchObject(coded('CLOSED'));
    expect(`${await reader.readAll()}`).toBe('cdefgh');
  });

  test('asks the source for nothing past its end, and is closed with its parent', async () => {
    const pull = vi.fn((target) => target.write('abc'));
    const reader = new Reader(pull);
    const part = reader.take(3);
    expect(await part.writeTo(new PooledBuffer())).toBe(3);
    expect(pull).toHaveBeenCalledTimes(1);
    await reader.close();
    await expect(part.peek(1)).rejects.toMatchObject(coded('CLOSED'));
  });
});

describe('close', () => {
  test('closes the source once and then runs onClose, however often it is called', async () => {
    const events = [];
    async function* source() {
      try {
        yield 'ab';
      } finally {
        await turns(1);
        events.push('source');
      }
    }
    const reader = new Reader(source(), { onClose: () => turns(1).then(() => events.push('onClose')) });
    await reader.peek(1);
    void reader.close();
    await reader[Symbol.asyncDispose]();
    expect(events).toEqual(['source', 'onClose']);
    expect(() => reader.reset('')).toThrow(expect.objectContaining(coded('CLOSED')));
  });

  test.for([1, 9])('closes a source that is itself a reader, after a peek of %i', async (size) => {
    const onClose = vi.fn();
    const reader = new Reader(new Reader('abc', { onClose }));
    await reader.peek(size);
    await reader.close();
    expect(onClose).toHaveBeenCalledTimes(1);
  });

  test('runs onClose when closing the source fails, and reports that once', async () => {
    const onClose = vi.fn();
    const source = new ReadableStream({ cancel: () => Promise.reject(failure) });
    const reader = new Reader(source, { onClose });
    await expect(reader.close()).rejects.toBe(failure);
    await reader.close();
    expect([onClose.mock.calls.length, source.locked]).toEqual([1, false]);
  });

  test('can stop waiting for a source that does not close', async () => {
    const reader = new Reader(new ReadableStream({ cancel: () => new Promise(() => {}) }));
    await expect(reader.close({ timeout: 1 })).rejects.toMatchObject(coded('TIMEOUT'));
  });
});

describe('detach from a source that takes nothing back', () => {
  test('gives the unread bytes, and unlocks a web stream', async () => {
    const stream = ReadableStream.from([Buffer.from('abcd'), Buffer.from('ef')]);
    const reader = new Reader(stream, { size: 2 });
    await reader.readFull(1);
    expect(`${reader.detach()}`).toBe('bcd');
    await reader.close();
    expect(`${await new Reader(stream).readAll()}`).toBe('ef');
  });

  test('is refused while an answer is owed', async () => {
    const reader = new Reader(async (target) => target.write('ab'));
    const reading = reader.readFull(1);
    expect(() => reader.detach()).toThrow(expect.objectContaining(coded('UNSUPPORTED')));
    expect(`${await reading}${reader.detach()}`).toBe('ab');
  });
});
