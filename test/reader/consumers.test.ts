import { Writable } from 'node:stream';
import { describe, expect, test } from 'vitest';
import { BufferPool, Reader, Replay, tee } from '../../lib/index.js';
import { awkwardSources, coded } from '../support/sources.js';

const TEXT = 'één two\nthree 𝄞 four\n\nfive six seven\n';
const BYTES = Buffer.from(TEXT);
const failure = new Error('broken');

async function repeat(next, emit) {
  for (let item = await next(); item !== null; item = await next()) emit(item);
}

async function each(iterable, emit) {
  for await (const item of iterable) emit(item);
}

function into(read) {
  const target = Buffer.alloc(5);
  return async () => {
    const count = await read(target);
    return count === null ? null : Buffer.from(target.subarray(0, count));
  };
}

const splitLines = (bytes) => {
  const advance = bytes.indexOf('\n') + 1;
  return advance === 0 ? null : { advance, token: bytes.subarray(0, advance) };
};

/** Each reads to the end, and emits pieces that add up to the input. */
const consumers = Object.entries({
  read: (reader, emit) => repeat(into(reader.read.bind(reader)), emit),
  readAtLeast: (reader, emit) =>
    repeat(
      into((target) => reader.readAtLeast(target, 1)),
      emit,
    ),
  readFull: (reader, emit) => repeat(() => reader.readFull(6), emit),
  readUntil: (reader, emit) => repeat(() => reader.readUntil('\n'), emit),
  readLine: (reader, emit) =>
    repeat(
      () => reader.readLine(),
      (line) => emit(`${line}\n`),
    ),
  'peek and discard': (reader, emit) =>
    repeat(async () => {
      const bytes = await reader.peek(7);
      return (await reader.discard(7)) === 0 ? null : bytes;
    }, emit),
  lines: (reader, emit) => each(reader.lines(), (line) => emit(`${line}\n`)),
  'lines().forEach': (reader, emit) => reader.lines().forEach((line) => emit(`${line}\n`)),
  records: (reader, emit) => each(reader.records(7), emit),
  'records().forEach': (reader, emit) => reader.records(2).forEach(emit),
  scan: (reader, emit) => each(reader.scan(splitLines), emit),
  chunks: each,
  writeTo: (reader, emit) =>
    reader.writeTo(new Writable({ write: (chunk, _, done) => setImmediate(() => done(void emit(chunk))) })),
  toStream: (reader, emit) => each(reader.toStream(), emit),
  take: async (reader, emit) => {
    emit(await reader.take(10).readAll());
    await each(reader.take(1000), emit);
  },
});

describe.for(awkwardSources)('%s', ([, make]) => {
  async function consume(consumer, size, error) {
    const pool = new BufferPool();
    const reader = new Reader(make(BYTES, error), { pool, size });
    const pieces = [];
    const outcome = await consumer(reader, (piece) => void pieces.push(piece)).then(
      () => undefined,
      (error) => error,
    );
    await reader.close();
    expect(pool.stats.leased).toBe(0);
    expect(Buffer.concat(pieces.map((piece) => Buffer.from(piece))).toString()).toBe(TEXT);
    expect(outcome).toBe(error);
  }

  test.for(consumers)('%s gives every byte, and then the end or the error', async ([, consumer]) => {
    for (const size of [4, undefined]) {
      await consume(consumer, size, undefined);
      await consume(consumer, size, failure);
    }
  });

  test('words', async () => {
    const words = [];
    await each(new Reader(make(BYTES)).words(), (word) => words.push(word));
    expect(words).toEqual(TEXT.trim().split(/\s+/));
  });

  test('records are whole doubles, and a torn one stays readable', async () => {
    const reader = new Reader(make(Buffer.from(new Float64Array([1.5, -2, 3]).buffer).subarray(0, 19)));
    const values = [];
    const reading = reader.records(8).forEach((record) => values.push(new Float64Array(record.buffer)[0]));
    await expect(reading).rejects.toMatchObject(coded('UNEXPECTED_EOF'));
    expect([values, (await reader.readAll()).length]).toEqual([[1.5, -2], 3]);
  });

  test.for([
    ['an end', undefined, coded('UNEXPECTED_EOF')],
    ['an error', failure, failure],
  ])('%s in mid-item consumes nothing', async ([, error, expected]) => {
    const reader = new Reader(make('abc', error));
    await expect(reader.readFull(4)).rejects.toMatchObject(expected);
    await expect(reader.readAtLeast(Buffer.alloc(9), 4)).rejects.toMatchObject(expected);
    await expect(reader.readUntil('cd')).rejects.toMatchObject(expected);
    await expect(reader.scan(splitLines).next()).rejects.toMatchObject(expected);
    await expect(reader.take(4, { exact: true }).readAll()).rejects.toMatchObject(expected);
    expect(`${await reader.readFull(3)}`).toBe('abc');
  });

  test('an error never passes for the end', async () => {
    const reader = new Reader(make('abc', failure));
    for (const call of [
      reader.peek(4),
      reader.readAll(),
      reader.readLine(),
      reader.discard(4),
      reader.words().next(),
    ]) {
      await expect(call).rejects.toBe(failure);
    }
    expect(reader.buffered).toBe(3);
  });

  test('with no bytes, every call says so', async () => {
    const reader = new Reader(make(''));
    const target = Buffer.alloc(1);
    const ends = [reader.readFull(1), reader.read(target), reader.readAtLeast(target, 1), reader.readUntil('a')];
    expect(await Promise.all([...ends, reader.readLine()])).toEqual(Array(5).fill(null));
    for (const call of [reader.peek(1), reader.readAll(), reader.readFull(0)]) expect(await call).toHaveLength(0);
    expect([await reader.discard(1), await reader.writeTo(() => {})]).toEqual([0, 0]);
  });

  test('a replay and a tee give every byte before an error', async () => {
    const replay = new Replay(make(BYTES, failure));
    for (const reader of [replay.reader(), replay.reader()]) {
      const [seen, copied] = [[], []];
      const stream = tee(reader, (chunk) => copied.push(chunk));
      await expect(each(stream, (chunk) => seen.push(chunk))).rejects.toBe(failure);
      expect([Buffer.concat(seen), Buffer.concat(copied)]).toEqual([BYTES, BYTES]);
    }
  });
});
