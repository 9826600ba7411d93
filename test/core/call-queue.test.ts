// Order, timeout and abort mean the same wherever calls overlap. Costs are counted in attempts and not in time.
import { once } from 'node:events';
import net from 'node:net';
import { PassThrough } from 'node:stream';
import fc from 'fast-check';
import { describe, expect, onTestFinished, test } from 'vitest';
import { WAIT } from '../../lib/core/call-queue.js';
import { NeedHeap } from '../../lib/core/need-heap.js';
import { StepQueue } from '../../lib/core/step-queue.js';
import { discard, peek, PooledBuffer, Reader, unread } from '../../lib/index.js';
import { Request } from '../../lib/peek/request.js';
import { PeekSession } from '../../lib/peek/session.js';
import { listen, turns } from '../support/sockets.js';
import { coded } from '../support/sources.js';

const families = Object.entries({
  'the peek family': (stream) => ({
    peek: (size, options) => peek(stream, size, options).then(String),
    discard: (size, options) => discard(stream, size, options),
  }),
  'a Reader': (stream) => {
    const reader = new Reader(stream);
    return {
      peek: (size, options) => reader.peek(size, options).then(String),
      discard: (size, options) => reader.discard(size, options),
    };
  },
});

const outcomes = async (calls) => (await Promise.allSettled(calls)).map(({ value, reason }) => reason?.code ?? value);

describe.for(families)('%s', ([, on]) => {
  function withBytes(text) {
    const stream = new PassThrough();
    stream.write(text);
    return { stream, calls: on(stream) };
  }

  test.for(['the same signal', 'signals that follow one'])(
    'calls with %s all reject, and consume nothing',
    async (how) => {
      const { calls } = withBytes('abc');
      const controller = new AbortController();
      const signal = () => (how === 'the same signal' ? controller.signal : AbortSignal.any([controller.signal]));
      const waiting = outcomes([10, 2, 1].map((size) => calls.discard(size, { signal: signal() })));
      await turns();
      controller.abort();
      expect(await waiting).toEqual(['ABORT_ERR', 'ABORT_ERR', 'ABORT_ERR']);
      expect(await calls.peek(3)).toBe('abc');
    },
  );

  test('bytes that an earlier listener of the signal sends are not consumed', async () => {
    const { stream, calls } = withBytes('a');
    const controller = new AbortController();
    controller.signal.addEventListener('abort', () => stream.write('b') && stream.emit('readable'));
    const waiting = outcomes([calls.discard(2, { signal: controller.signal })]);
    await turns();
    controller.abort();
    expect([...(await waiting), await calls.peek(2)]).toEqual(['ABORT_ERR', 'ab']);
  });

  test('a short peek does not wait for a long one, but does wait for a discard', async () => {
    const { stream, calls } = withBytes('abc');
    const long = calls.peek(10);
    expect(await calls.peek(2)).toBe('ab');
    const behind = [calls.discard(1), calls.peek(2)];
    await turns();
    stream.write('defghij');
    expect(await Promise.all([long, ...behind])).toEqual(['abcdefghij', 1, 'bc']);
  });

  test('peeks that the same bytes serve settle in the order they were made', async () => {
    const { stream, calls } = withBytes('a');
    const order = [];
    const all = [5, 2, 9, 4, 3].map((size) => calls.peek(size).then(() => order.push(size)));
    await turns();
    stream.write('bcde');
    await turns();
    stream.end();
    await Promise.all(all);
    expect(order).toEqual([5, 2, 4, 3, 9]);
  });

  test('bytes that came in time beat a timer that a busy event loop kept waiting', async () => {
    const server = net.createServer();
    const client = net.connect(await listen(server));
    const [[socket]] = await Promise.all([once(server, 'connection'), once(client, 'connect')]);
    onTestFinished(() => void [client, socket].forEach((end) => end.destroy()));
    // Blocked from an immediate, the loop comes to its timers before it polls.
    await new Promise(setImmediate);
    const peeked = on(socket).peek(2, { timeout: 5 });
    client.write('ab');
    Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 30);
    expect(await peeked).toBe('ab');
  });

  test('seeded runs of overlapping calls settle when, and with what, a model says', async () => {
    const action = fc.tuple(fc.constantFrom('peek', 'peek', 'discard', 'send', 'send', 'abort'), fc.nat(6));
    const property = fc.asyncProperty(fc.array(action, { maxLength: 25, size: 'max' }), async (actions) => {
      const stream = new PassThrough();
      const calls = on(stream);
      const controllers = [new AbortController(), new AbortController()];
      const [got, expected] = [[], []];
      let waiting = [];
      let bytes = '';
      for (const [id, [name, size]] of actions.entries()) {
        const { signal } = controllers[id % 2];
        if (name === 'send') {
          const chunk = `${id}abcdef`.slice(0, size);
          stream.write(chunk);
          bytes += chunk;
        } else if (name === 'abort') {
          controllers[id % 2].abort();
          controllers[id % 2] = new AbortController();
        } else {
          waiting.push({ id, name, size, signal });
          void outcomes([calls[name](size, { signal })]).then(([outcome]) => (got[id] = outcome));
        }
        let ahead = 'nothing';
        waiting = waiting.filter(({ id, name, size, signal }) => {
          const hasTurn = ahead === 'nothing' || (ahead === 'peek' && name === 'peek');
          if (signal.aborted) expected[id] = 'ABORT_ERR';
          else if (!hasTurn || size > bytes.length) return (ahead = hasTurn ? name : 'discard');
          else if (name === 'peek') expected[id] = bytes.slice(0, size);
          else bytes = bytes.slice((expected[id] = size));
          return false;
        });
        await turns(2);
        expect(got).toEqual(expected);
      }
    });
    await fc.assert(property, { seed: 10, numRuns: 100 });
  });
});

test("a PooledBuffer's calls that share a signal all reject", async () => {
  const buffer = new PooledBuffer();
  const controller = new AbortController();
  const waiting = outcomes([new PassThrough(), 'late'].map((source) => buffer.readFrom(source, controller)));
  controller.abort();
  expect([...(await waiting), buffer.length]).toEqual(['ABORT_ERR', 'ABORT_ERR', 0]);
});

test('a peek at a part that has ended does not wait behind a peek at the whole', async () => {
  const stream = new PassThrough();
  const reader = new Reader(stream);
  void reader.peek(10);
  const part = reader.take(2).peek(5);
  await turns();
  stream.write('abc');
  expect(`${await part}`).toBe('ab');
});

test('closing a part rejects its calls and those of its own parts, and no others', async () => {
  const stream = new PassThrough();
  const reader = new Reader(stream);
  const part = reader.take(9);
  const waiting = outcomes([reader.discard(1), part.take(5).lines().next(), part.peek(1), reader.discard(1)]);
  await part.close();
  await expect(part.readFull(1)).rejects.toMatchObject(coded('CLOSED'));
  stream.write('ab');
  expect(await waiting).toEqual([1, 'ERR_SOCKPEEK_CLOSED', 'ERR_SOCKPEEK_CLOSED', 1]);
});

describe('a thousand calls are each looked at a few times', () => {
  const COUNT = 1000;
  const sizes = Array.from({ length: COUNT }, (_, i) => ((i * 7) % COUNT) + 1);

  function counter() {
    const counted = {
      looks: 0,
      watch: (object) => new Proxy(object, { get: (on, key) => (counted.looks++, on[key]) }),
    };
    return counted;
  }

  test.for([
    ['written', (stream) => stream.write('x')],
    ['put back', (stream) => unread(stream, Buffer.from('x'))],
  ])('peeks of different sizes, whose bytes are %s one at a time', async ([, send]) => {
    class Sized extends Request {
      attempt() {
        return true;
      }
    }
    const counted = counter();
    const stream = new PassThrough();
    const calls = sizes.map((size) => PeekSession.of(stream).add(counted.watch(new Sized(size)), undefined));
    for (let i = 0; i < COUNT; i++) await new Promise((resolve) => process.nextTick(resolve, send(stream)));
    await Promise.all(calls);
    expect(counted.looks).toBeLessThan(COUNT * 100);
  });

  test('steps that look at different sizes, served a byte at a time', async () => {
    const arrived = [];
    const queue = new StepQueue(arrived);
    let attempts = 0;
    const step = (size) => (attempts++, arrived.length >= size ? arrived.length : WAIT);
    const calls = sizes.toReversed().map((size) => queue.run(() => step(size), undefined, { need: () => size }));
    while (arrived.push(0) <= COUNT) queue.wake();
    expect(await Promise.all(calls)).toEqual(sizes.toReversed());
    expect(attempts).toBeLessThan(COUNT * 10);
  });

  test('steps whose owners close one by one', async () => {
    const counted = counter();
    const queue = new StepQueue();
    const root = {};
    const owners = sizes.map(() => counted.watch({ parent: root }));
    const calls = outcomes(owners.map((owner) => queue.run(() => WAIT, undefined, counted.watch({ owner }))));
    for (const size of sizes) queue.withdraw(() => ({ code: size }), owners[size - 1]);
    expect(await calls).toEqual(sizes.map((_, i) => i + 1));
    expect(counted.looks).toBeLessThan(COUNT * 100);
  });
});

test('the heap of needs agrees with a plain list', () => {
  const change = fc.tuple(fc.constantFrom('add', 'add', 'update', 'delete'), fc.nat(), fc.nat(30));
  const property = fc.property(fc.array(change, { maxLength: 80, size: 'max' }), (changes) => {
    const heap = new NeedHeap();
    const list = [];
    for (const [id, [name, pick, need]] of changes.entries()) {
      const at = pick % list.length;
      if (name === 'add' || list.length === 0) heap.add(list[list.push({ id, need }) - 1]);
      else if (name === 'update') heap.update(Object.assign(list[at], { need }));
      else heap.delete(list.splice(at, 1)[0]);
      expect(heap.upTo(15)).toEqual(list.filter((item) => item.need <= 15));
      expect(heap.isEmpty ? Infinity : heap.least).toBe(Math.min(...list.map((item) => item.need)));
    }
  });
  fc.assert(property, { seed: 11, numRuns: 40 });
});
