import { getEventListeners } from 'node:events';
import { describe, expect, test } from 'vitest';
import { BufferPool, Reader } from '../../lib/index.js';
import { turns, until } from '../support/sockets.js';
import { coded, manualSources } from '../support/sources.js';

/** Calls that cannot finish on "ab". */
const calls = Object.entries({
  peek: (reader, options) => reader.peek(3, options),
  discard: (reader, options) => reader.discard(3, options),
  readFull: (reader, options) => reader.readFull(3, options),
  readAtLeast: (reader, options) => reader.readAtLeast(Buffer.alloc(3), 3, options),
  readUntil: (reader, options) => reader.readUntil('\n', options),
  readLine: (reader, options) => reader.readLine(options),
  readAll: (reader, options) => reader.readAll(options),
  lines: (reader, options) => reader.lines(options).next(),
  'words with forEach': (reader, options) => reader.words(options).forEach(() => {}),
  forEach: (reader, options) => reader.records(3).forEach(() => {}, options),
  scan: (reader, options) => reader.scan(() => null, options).next(),
  take: (reader, options) => reader.take(3).readAll(options),
});

describe.for(manualSources)('%s that stalls', ([, make]) => {
  test.for(calls)('%s loses nothing to a timeout or an abort', async ([, call]) => {
    const { source, send } = make();
    const reader = new Reader(source);
    send('a');
    await expect(call(reader, { timeout: 1 })).rejects.toMatchObject(coded('TIMEOUT'));
    const controller = new AbortController();
    const waiting = call(reader, { signal: controller.signal });
    send('b');
    controller.abort('why');
    await expect(waiting).rejects.toMatchObject({ name: 'AbortError', code: 'ABORT_ERR', cause: 'why' });
    expect(getEventListeners(controller.signal, 'abort')).toEqual([]);
    send('c\n');
    send(null);
    await reader.peek(5);
    await expect(call(reader, { signal: controller.signal })).rejects.toMatchObject(coded('ABORT_ERR'));
    expect(`${await reader.readAll()}`).toBe('abc\n');
  });

  test('a long discard that gives up consumes nothing, unless it is over the limit', async () => {
    const { source, send } = make();
    const reader = new Reader(source, { size: 4, limit: 8 });
    send('abc');
    await reader.peek(3);
    await expect(reader.discard(2 ** 22, { timeout: 1, limit: 2 ** 22 })).rejects.toMatchObject(coded('TIMEOUT'));
    expect(reader.position).toBe(0);
    await expect(reader.discard(9, { timeout: 1 })).rejects.toMatchObject(coded('TIMEOUT'));
    expect(reader.position).toBe(3);
  });

  test('a peek with min gives what has come', async () => {
    const { source, send } = make();
    const reader = new Reader(source, { size: 4 });
    expect(await reader.peek(9, { min: 0 })).toHaveLength(0);
    const peeking = reader.peek(9, { min: 1 });
    send('abc');
    expect(`${await peeking}`).toBe('abc');
    await expect(reader.peek(1, { min: 2 })).rejects.toMatchObject(coded('ERR_OUT_OF_RANGE'));
  });

  test('close rejects every call that waits, and frees the memory', async () => {
    const { source, send } = make();
    const pool = new BufferPool();
    const reader = new Reader(source, { pool });
    send('ab');
    const all = () => Promise.allSettled(calls.map(async ([, call]) => call(reader)));
    const waiting = all();
    await turns();
    await reader.close();
    for (const { reason } of [...(await waiting), ...(await all())]) expect(reason).toMatchObject(coded('CLOSED'));
    if (typeof source === 'function') send('late');
    await until(() => pool.stats.leased === 0);
  });

  test('a read that timed out never writes to its target, however large', async () => {
    const { source, send } = make();
    const reader = new Reader(source, { size: 4 });
    const target = Buffer.from('........');
    await expect(reader.read(target, { timeout: 1 })).rejects.toMatchObject(coded('TIMEOUT'));
    send('late');
    await turns();
    expect(`${target}`).toBe('........');
    expect(await reader.read(target)).toBe(4);
    expect(`${target}`).toBe('late....');
  });

  test('overlapping calls are served in order, and one that gives up drops out', async () => {
    const { source, send } = make();
    const reader = new Reader(source);
    const first = reader.readFull(3);
    const impatient = reader.readFull(1, { timeout: 1 });
    const rest = [reader.peek(1), reader.readLine(), reader.readAll()];
    send('a');
    await expect(impatient).rejects.toMatchObject(coded('TIMEOUT'));
    send('bcde\nf');
    send(null);
    expect((await Promise.all([first, ...rest])).join()).toBe('abc,d,de,f');
  });

  test('the call behind one that gives up is served from what is there', async () => {
    const { source, send } = make();
    const reader = new Reader(source);
    send('ab');
    const [first, second] = await Promise.allSettled([reader.readFull(3, { timeout: 5 }), reader.readFull(2)]);
    expect([first.reason.code, `${second.value}`]).toEqual(['ERR_SOCKPEEK_TIMEOUT', 'ab']);
  });

  test('bytes put back reach a call that waits', async () => {
    const { source, send } = make();
    const reader = new Reader(source);
    send('abc');
    const line = reader.readLine();
    await until(() => reader.buffered === 3);
    reader.unread(Buffer.from('x\n'));
    expect([await line, reader.buffered]).toEqual(['x', 3]);
  });

  test('leaving an iterator withdraws the next() that waits', async () => {
    const { source, send } = make();
    const reader = new Reader(source);
    const lines = reader.lines();
    const next = lines.next();
    await lines.return();
    send('kept\n');
    expect([(await next).done, (await lines.next()).done, await reader.readLine()]).toEqual([true, true, 'kept']);
  });

  test('a target that is transferred during the wait is refused, and nothing is lost', async () => {
    const { source, send } = make();
    const reader = new Reader(source);
    const target = new Uint8Array(8);
    const reading = reader.read(target);
    structuredClone(target.buffer, { transfer: [target.buffer] });
    send('ab');
    await expect(reading).rejects.toMatchObject(coded('ERR_INVALID_ARG_VALUE'));
    expect(`${await reader.readFull(2)}`).toBe('ab');
  });

  test('a limit is reported without waiting for more, and the bytes stay', async () => {
    const { source, send } = make();
    const reader = new Reader(source, { limit: 4 });
    send('abcde');
    const refused = [reader.readLine(), reader.readUntil('\n'), reader.readAll(), reader.readFull(9), reader.peek(9)];
    const iterators = [reader.lines(), reader.words(), reader.records(9), reader.scan(() => null)];
    for (const { reason } of await Promise.allSettled([...refused, ...iterators.map((items) => items.next())])) {
      expect(reason).toMatchObject({ ...coded('LIMIT'), message: expect.stringContaining('"limit" option of 4') });
    }
    send('\n');
    expect(await reader.readLine({ limit: 5 })).toBe('abcde');
  });
});

describe('a pull function', () => {
  test('writes a large read straight into the target, and a small one elsewhere', async () => {
    const seen = [];
    const reader = new Reader((target) => seen.push(target.buffer) && target.fill(7).length, { size: 16 });
    const large = new Uint8Array(16);
    expect([await reader.read(large), await reader.read(new Uint8Array(15))]).toEqual([16, 15]);
    expect(seen.map((memory) => memory === large.buffer)).toEqual([true, false]);
    expect([reader.position, reader.buffered, large[15]]).toEqual([31, 1, 7]);
  });

  test.for(['answers', 'never answers'])('that holds the target and %s: close rejects the read', async (kind) => {
    let answer;
    let settled = false;
    const onClose = async () => {
      await turns();
      expect(settled).toBe(false);
      if (kind === 'answers') answer(1);
    };
    const reader = new Reader(() => new Promise((resolve) => (answer = resolve)), { size: 1, onClose });
    const reading = reader.read(Buffer.alloc(8)).finally(() => (settled = true));
    await Promise.all([reader.close(), expect(reading).rejects.toMatchObject(coded('CLOSED'))]);
  });

  test('is never called twice at once', async () => {
    let active = 0;
    let next = 0;
    const pull = async (target) => {
      expect(++active).toBe(1);
      await turns(1);
      active--;
      return target.writeUInt8(next++);
    };
    const reader = new Reader(pull, { size: 2 });
    const targets = [Buffer.alloc(2), Buffer.alloc(2), Buffer.alloc(1)];
    await Promise.all(targets.map((target) => reader.read(target)));
    expect(targets.map((target) => target[0])).toEqual([0, 1, 2]);
  });

  test('keeps its memory out of the pool until it has answered', async () => {
    const pool = new BufferPool();
    let answer;
    const reader = new Reader(() => new Promise((resolve) => (answer = resolve)), { pool });
    await expect(reader.peek(1, { timeout: 0 })).rejects.toMatchObject(coded('TIMEOUT'));
    await reader.close();
    expect(pool.stats.leased).toBe(1);
    answer(1);
    await until(() => pool.stats.leased === 0);
  });

  test('shows through peek and buffered whether a device has anything pending', async () => {
    let pending = '';
    const reader = new Reader((target) => target.write(pending));
    await expect(reader.peek(1, { timeout: 0 })).rejects.toMatchObject(coded('TIMEOUT'));
    expect(reader.buffered).toBe(0);
    pending = 'abc';
    await reader.peek(1);
    expect(reader.buffered).toBe(3);
  });

  test.for([-1, 17, 1.5, undefined, '1'])('that answers %s is an error', async (answer) => {
    for (const length of [1, 16]) {
      const reader = new Reader(() => answer, { size: 16 });
      await expect(reader.read(Buffer.alloc(length))).rejects.toThrow(/pull function/);
    }
  });
});

test.for([
  ['a pull function', () => () => 0],
  ['an async pull function', () => async () => 0],
  ['an iterable', () => ({ [Symbol.iterator]: () => ({ next: () => ({ value: '' }) }) })],
])('%s that gives no bytes for ever is an error', async ([, make]) => {
  await expect(new Reader(make()).readAll()).rejects.toMatchObject(coded('PROTOCOL'));
  const reader = new Reader(make(), { size: 1 });
  const polling = async () => {
    for (let i = 0; i < 2000; i++) expect(await reader.read(Buffer.alloc(1))).toBe(0);
  };
  await expect(polling()).rejects.toMatchObject(coded('PROTOCOL'));
});

test('a source that never waits cannot hold off a timeout', async () => {
  const endless = () => new Reader((target) => target.write('a\n'));
  const options = { timeout: 5 };
  const reader = endless();
  await expect(reader.discard(Infinity, options)).rejects.toMatchObject(coded('TIMEOUT'));
  expect(reader.position).toBeGreaterThan(0);
  await expect(endless().writeTo(() => {}, options)).rejects.toMatchObject(coded('TIMEOUT'));
  const lines = endless().lines();
  await expect(lines.forEach(() => {}, options)).rejects.toMatchObject(coded('TIMEOUT'));
});
