import fc from 'fast-check';
import { expect, test } from 'vitest';
import { BufferPool, Reader, Replay } from '../../lib/index.js';
import { kinds } from '../support/sources.js';

const LIMIT = 24;
const text = (maxLength) => fc.string({ unit: fc.constantFrom(...'aab \n\n\r'), maxLength, size: 'max' });
const count = fc.nat(LIMIT + 3);

/** The model is an array of one-byte characters. A result that starts with "!" is an error's code. */
const consume = (model, length) => model.splice(0, length).join('');

function exactly(model, length) {
  if (length > LIMIT) return '!LIMIT';
  if (model.length >= length) return consume(model, length);
  return model.length === 0 ? null : '!UNEXPECTED_EOF';
}

function line(model) {
  if (model.length === 0) return null;
  const [all, content] = /^([^\n]*?)\r?(?:\n|$)/.exec(model.join(''));
  if (content.length > LIMIT) return '!LIMIT';
  consume(model, all.length);
  return content;
}

function word(model) {
  while (/\s/.test(model[0] ?? '')) model.shift();
  const [all, content] = /^(\S*)\s?/.exec(model.join(''));
  if (content.length > LIMIT) return '!LIMIT';
  consume(model, all.length);
  return content || null;
}

function until(model, delimiter) {
  const at = model.slice(0, LIMIT).join('').indexOf(delimiter);
  if (at >= 0) return consume(model, at + delimiter.length);
  return model.length >= LIMIT ? '!LIMIT' : model.length === 0 ? null : '!UNEXPECTED_EOF';
}

const item = async (iterator) => (await iterator.next()).value ?? null;

/** Each has its argument, the call and the model's answer. */
const operations = {
  peek: [count, ({ reader }, n) => reader.peek(n), (model, n) => (n > LIMIT ? '!LIMIT' : model.slice(0, n).join(''))],
  discard: [count, ({ reader }, n) => reader.discard(n), (model, n) => consume(model, n).length],
  readFull: [count, ({ reader }, n) => reader.readFull(n), exactly],
  readUntil: [fc.constantFrom('\n', 'ab', 'aab', '\r\n'), ({ reader }, end) => reader.readUntil(end), until],
  readLine: [count, ({ reader }) => reader.readLine(), line],
  lines: [count, ({ lines }) => item(lines), line],
  words: [count, ({ words }) => item(words), word],
  take: [fc.nat(LIMIT), ({ reader }, n) => reader.take(n).readAll(), consume],
  takeLine: [
    count,
    ({ reader }, n) => item(reader.take(n).lines()),
    (model, n) => {
      const part = model.splice(0, n);
      const result = line(part);
      model.unshift(...part);
      return result;
    },
  ],
};

const step = fc.oneof(...Object.entries(operations).map(([name, [argument]]) => fc.tuple(fc.constant(name), argument)));
/** The steps of a round overlap. Between rounds, bytes are put back and read. */
const round = fc.record({ steps: fc.array(step, { maxLength: 5 }), back: text(6), read: fc.nat(9) });

function outcome(promise) {
  return promise.then(
    (value) => (Buffer.isBuffer(value) ? value.toString() : value),
    (error) => error.code.replace('ERR_SOCKPEEK_', '!'),
  );
}

async function play(reader, model, rounds) {
  const subject = { reader, lines: reader.lines(), words: reader.words() };
  const total = model.length;
  for (const { steps, back, read } of rounds) {
    const results = steps.map(([name, argument]) => outcome(operations[name][1](subject, argument)));
    expect(await Promise.all(results)).toEqual(steps.map(([name, argument]) => operations[name][2](model, argument)));
    reader.unread(Buffer.from(back));
    model.unshift(...back);
    const target = Buffer.alloc(read, '#');
    const got = await reader.read(target);
    if (got === null) expect(model).toEqual([]);
    expect(target.toString()).toBe(consume(model, got ?? 0).padEnd(read, '#'));
    expect(reader.position).toBe(total - model.length);
    expect(reader.buffered).toBeLessThanOrEqual(model.length);
  }
  expect(`${await reader.readAll({ limit: Infinity })}`).toBe(model.join(''));
}

const chunk = fc.oneof(text(3), text(40), fc.constant('a'.repeat(LIMIT - 1)));
const scenario = [fc.array(chunk, { maxLength: 30, size: 'max' }), fc.constantFrom(1, 5, 64, 65_536)];
const rounds = fc.array(round, { maxLength: 12 });

test.for(Object.entries(kinds))('a reader of %s behaves as an array', async ([, make]) => {
  const property = fc.asyncProperty(...scenario, rounds, async (chunks, size, rounds) => {
    const pool = new BufferPool();
    const reader = new Reader(make(chunks.map((chunk) => Buffer.from(chunk))), { size, limit: LIMIT, pool });
    await play(reader, [...chunks.join('')], rounds);
    await reader.close();
    expect(pool.stats.leased).toBe(0);
  });
  await fc.assert(property, { seed: 4, numRuns: 120 });
});

test.for(Object.entries(kinds))('readers of a replay of %s each behave as an array', async ([, make]) => {
  const property = fc.asyncProperty(...scenario, fc.array(rounds, { maxLength: 3 }), async (chunks, size, plays) => {
    const pool = new BufferPool();
    const replay = new Replay(make(chunks.map((chunk) => Buffer.from(chunk))), { pool });
    await Promise.all(plays.map((rounds) => play(replay.reader({ size, limit: LIMIT }), [...chunks.join('')], rounds)));
    await replay.close();
    expect(pool.stats.leased).toBe(0);
  });
  await fc.assert(property, { seed: 5, numRuns: 40 });
});
