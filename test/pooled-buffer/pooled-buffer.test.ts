import { PassThrough, Writable } from 'node:stream';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { BufferPool, PooledBuffer } from '../../lib/index.js';
import { readToEnd, turns } from '../support/sockets.js';
import { awkwardSources, coded, manualSources, pattern } from '../support/sources.js';

const failure = new Error('broken');

test('reads back what was written, as a count or as a Buffer', () => {
  const buffer = new PooledBuffer();
  expect([buffer.write('hé'), buffer.write(new Uint8Array([33])), buffer.write('6162', 'hex')]).toEqual([3, 1, 2]);
  const target = Buffer.from('....');
  expect(buffer.read(3).toString()).toBe('hé');
  expect(buffer.read(target)).toBe(3);
  expect(target.toString()).toBe('!ab.');
  expect([buffer.length, buffer.read(target), buffer.read()]).toEqual([0, 0, Buffer.alloc(0)]);
});

test('behaves as an array of bytes under random writes and reads', () => {
  const operation = fc.oneof(fc.uint8Array({ maxLength: 700, size: 'max' }), fc.nat(900));
  const property = fc.property(fc.array(operation, { maxLength: 60, size: 'max' }), (operations) => {
    const pool = new BufferPool();
    const buffer = new PooledBuffer({ pool });
    const model = [];
    for (const step of operations) {
      if (typeof step === 'number') expect(buffer.read(step).equals(Buffer.from(model.splice(0, step)))).toBe(true);
      else model.push(...step.subarray(0, buffer.write(step)));
      expect(buffer.length).toBe(model.length);
    }
    buffer.close();
    expect(pool.stats.leased).toBe(0);
  });
  fc.assert(property, { seed: 1, numRuns: 60 });
});

test('a result reaches no other bytes', () => {
  const buffer = new PooledBuffer();
  buffer.write(pattern(1000));
  for (const size of [5, 200]) expect(buffer.read(size).buffer.byteLength).toBe(size);
});

test('a write past the limit adds nothing, and reading makes room', () => {
  const buffer = new PooledBuffer({ limit: 4 });
  buffer.write('abc');
  expect(() => buffer.write('de')).toThrow(expect.objectContaining(coded('LIMIT')));
  buffer.read(1);
  buffer.write('de');
  expect(buffer.read().toString()).toBe('bcde');
  expect(() => new PooledBuffer().write(Buffer.alloc(2 ** 24 + 1))).toThrow(/"limit" option of 16777216/);
});

test('refuses bad arguments', async () => {
  const buffer = new PooledBuffer();
  for (const call of [() => buffer.write(1), () => buffer.read('1'), () => new PooledBuffer({ pool: {} })]) {
    expect(call).toThrow(expect.objectContaining(coded('ERR_INVALID_ARG_TYPE')));
  }
  expect(() => buffer.read(-1)).toThrow(RangeError);
  expect(() => buffer.write('a', 'nope')).toThrow(TypeError);
  for (const call of [buffer.readFrom(1), buffer.readFrom([1]), buffer.writeTo({})]) {
    await expect(call).rejects.toMatchObject(coded('ERR_INVALID_ARG_TYPE'));
  }
});

describe.for(awkwardSources)('readFrom %s', ([, make]) => {
  const bytes = pattern(100);

  test('takes all, up to exactly the limit', async () => {
    const buffer = new PooledBuffer({ limit: 100 });
    expect(await buffer.readFrom(make(bytes))).toBe(100);
    expect(buffer.read()).toEqual(bytes);
  });

  test('keeps the bytes from before an error', async () => {
    const buffer = new PooledBuffer();
    await expect(buffer.readFrom(make(bytes, failure))).rejects.toBe(failure);
    expect(buffer.read()).toEqual(bytes);
  });

  test('carries on after the limit', async () => {
    const pool = new BufferPool();
    const buffer = new PooledBuffer({ limit: 61, pool });
    const source = make(bytes);
    await expect(buffer.readFrom(source)).rejects.toMatchObject(coded('LIMIT'));
    const first = buffer.read();
    expect(await buffer.readFrom(source)).toBe(39);
    expect(Buffer.concat([first, buffer.read()])).toEqual(bytes);
    buffer.close();
    expect(pool.stats.leased).toBe(0);
  });
});

describe.for(manualSources)('readFrom %s that stalls', ([, make]) => {
  test('loses nothing to a timeout or an abort', async () => {
    const { source, send } = make();
    const buffer = new PooledBuffer();
    send('ab');
    await expect(buffer.readFrom(source, { timeout: 5 })).rejects.toMatchObject(coded('TIMEOUT'));
    const controller = new AbortController();
    const reading = buffer.readFrom(source, { signal: controller.signal });
    await turns();
    send('cd');
    controller.abort();
    await expect(reading).rejects.toMatchObject(coded('ABORT_ERR'));
    send('ef');
    send(null);
    await buffer.readFrom(source);
    expect(buffer.read().toString()).toBe('abcdef');
  });

  test('is rejected by close, which gives all memory back', async () => {
    const { source, send } = make();
    const pool = new BufferPool();
    const buffer = new PooledBuffer({ pool });
    send('ab');
    const reading = buffer.readFrom(source);
    await turns();
    buffer[Symbol.dispose]();
    buffer.close();
    await expect(reading).rejects.toMatchObject(coded('CLOSED'));
    send('late');
    await turns();
    expect([pool.stats.leased, buffer.length]).toEqual([0, 0]);
    for (const call of [() => buffer.write('a'), () => buffer.read()]) expect(call).toThrow(/closed/);
    await expect(buffer.writeTo(() => {})).rejects.toMatchObject(coded('CLOSED'));
  });
});

test('past the limit, the rest is left in a Node stream, with no listener', async () => {
  const stream = new PassThrough().end('abcdef');
  const buffer = new PooledBuffer({ limit: 4 });
  await expect(buffer.readFrom(stream)).rejects.toMatchObject(coded('LIMIT'));
  expect(['readable', 'error', 'end', 'close'].map((event) => stream.listenerCount(event))).toEqual([0, 0, 0, 0]);
  expect(`${buffer.read()}|${await readToEnd(stream)}`).toBe('abcd|ef');
});

describe('writeTo', () => {
  const bytes = pattern(300_000);
  const filled = () => {
    const buffer = new PooledBuffer();
    buffer.write(bytes);
    return buffer;
  };
  const sinks = Object.entries({
    'a Node stream': (take) => new Writable({ write: (chunk, _, done) => void take(chunk).then(() => done(), done) }),
    'a web stream': (take) => new WritableStream({ write: take }),
    'a function': (take) => take,
  });

  test.for(sinks)('%s that stalls holds the rest back, and a timeout loses none of it', async ([, make]) => {
    const buffer = filled();
    const chunks = [];
    let open;
    const opened = new Promise((resolve) => (open = resolve));
    const sink = make(async (chunk) => chunks.push(chunk) && opened);
    await expect(buffer.writeTo(sink, { timeout: 5 })).rejects.toMatchObject(coded('TIMEOUT'));
    expect(buffer.length).toBe(bytes.length - 65_536);
    open();
    expect(await buffer.writeTo(sink)).toBe(bytes.length - 65_536);
    expect(Buffer.concat(chunks).equals(bytes)).toBe(true);
  });

  test.for(sinks)('%s that fails on the last chunk rejects the call', async ([, make]) => {
    const buffer = new PooledBuffer();
    buffer.write('a');
    await expect(buffer.writeTo(make(() => Promise.reject(failure)))).rejects.toBe(failure);
    await turns();
  });

  test('a sink that is closed or full takes nothing', async () => {
    const buffer = filled();
    await expect(buffer.writeTo(new PassThrough().end())).rejects.toMatchObject(coded('CLOSED'));
    await expect(buffer.writeTo(new PooledBuffer({ limit: 1 }))).rejects.toMatchObject(coded('LIMIT'));
    expect(buffer.read().equals(bytes)).toBe(true);
  });
});
