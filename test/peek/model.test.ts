// Seeded runs of random operations on real sockets, against a plain array of bytes.
import { once } from 'node:events';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { discard, peek, peekInto, peekSync, unread } from '../../lib/index.js';
import { addonExpected } from '../support/addon.js';
import { socketPair, turns } from '../support/sockets.js';
import { tlsPair } from '../support/tls.js';

const size = fc.oneof(fc.integer({ min: 1, max: 12 }), fc.integer({ min: 1, max: 70_000 }));
const names = [
  'write',
  'write',
  'peek',
  'peekInto',
  'peekSync',
  'overlap',
  'discard',
  'unread',
  'read',
  'pause',
  'resume',
  'abort',
  'turn',
];
const scripts = fc.record({
  steps: fc.array(fc.tuple(fc.constantFrom(...names), size), { maxLength: 30, size: 'max' }),
  ending: fc.constantFrom('FIN', 'FIN under a peek', 'reset'),
});

async function play({ socket, peer }, { steps, ending }, canReset) {
  /** The bytes that were written or put back, and not yet consumed. */
  let model = Buffer.alloc(0);
  let counter = 0;
  const wrong = [];
  const fresh = (count) => Buffer.alloc(count).map(() => counter++ % 251);
  const expectNext = (bytes, what) => bytes.equals(model.subarray(0, bytes.length)) || wrong.push(what);
  const write = (count) => {
    const bytes = fresh(count);
    model = Buffer.concat([model, bytes]);
    peer.write(bytes);
  };
  /** Writes what the call lacks once it is waiting. */
  const fed = (call, count) => (count > model.length && write(count - model.length), call);

  socket.pause().on('data', (chunk) => {
    expectNext(chunk, 'data');
    model = model.subarray(chunk.length);
  });

  const operations = {
    write,
    async peek(count) {
      const called = fed(peek(socket, count), count);
      const expected = model.subarray(0, count);
      expect((await called).equals(expected)).toBe(true);
    },
    async peekInto(count) {
      const target = Buffer.alloc(count + 5);
      const called = fed(peekInto(socket, target, { min: count }), count);
      const expected = model;
      const got = await called;
      expect(got >= count && target.subarray(0, got).equals(expected.subarray(0, got))).toBe(true);
    },
    async peekSync(count) {
      // It waits for the bytes first, so that exactly one answer is right.
      const wanted = Math.min(count, model.length);
      socket.pause();
      await peek(socket, wanted);
      if (!addonExpected && wanted === 0 && !socket.encrypted) return;
      const target = Buffer.alloc(count);
      expect(peekSync(socket, target)).toBe(wanted || null);
      expect(target.subarray(0, wanted).equals(model.subarray(0, wanted))).toBe(true);
    },
    /** Several calls in one tick. Each sees the stream as the discards before it leave it. */
    async overlap(count) {
      const sizes = [count, 1 + (count % 7), 1 + (count % 300), 2, 1 + (count >> 1)];
      const consumes = sizes.map((_, i) => ((count >> i) & 1) === 1);
      const calls = sizes.map((length, i) => (consumes[i] ? discard : peek)(socket, length));
      fed(
        calls,
        sizes.reduce((sum, length) => sum + length),
      );
      const expected = sizes.map((length, i) => {
        if (!consumes[i]) return model.subarray(0, length);
        model = model.subarray(length);
        return length;
      });
      const results = await Promise.all(calls);
      expect(results.map((result, i) => result === expected[i] || result.equals(expected[i]))).not.toContain(false);
    },
    async discard(count) {
      const called = fed(discard(socket, count), count);
      model = model.subarray(count);
      expect(await called).toBe(count);
    },
    unread(count) {
      const bytes = fresh(count);
      model = Buffer.concat([bytes, model]);
      unread(socket, bytes);
    },
    read: (count) => socket.read(Math.min(count, socket.readableLength)),
    pause: () => socket.pause(),
    resume: () => socket.resume(),
    async abort(count) {
      const controller = new AbortController();
      const called = discard(socket, model.length + count, { signal: controller.signal });
      await turns(count % 3);
      controller.abort();
      await expect(called).rejects.toMatchObject({ code: 'ABORT_ERR' });
    },
    turn: (count) => turns(count % 4),
  };
  for (const [name, count] of steps) await operations[name](count);

  if (ending === 'reset' && canReset) {
    // All has been read first: a reset may overtake bytes, and libuv can take one behind bytes for an end.
    await discard(socket, model.length);
    const called = peek(socket, 1);
    peer.resetAndDestroy();
    await expect(called).rejects.toMatchObject({ code: 'ECONNRESET' });
  } else {
    const ended = once(socket, 'end');
    const expected = model;
    const called = ending !== 'FIN' && peek(socket, model.length + 1);
    peer.end();
    if (called) expect((await called).equals(expected)).toBe(true);
    socket.resume();
    await ended;
    expect(model).toHaveLength(0);
  }
  expect(wrong).toEqual([]);
  socket.destroy();
  peer.destroy();
}

const numRuns = Number(process.env.SOCKPEEK_MODEL_RUNS ?? (process.platform === 'win32' ? 15 : 60));

test.for([
  ['paused TCP', () => socketPair(), true],
  ['reading TCP', () => socketPair({ pauseOnConnect: false }), true],
  ['a Unix socket or named pipe', () => socketPair({ kind: 'unix' }), false],
  ['TLS', () => tlsPair(), false],
])('%s behaves as an array of bytes', { timeout: 300_000 }, async ([, pair, canReset]) => {
  const property = fc.asyncProperty(scripts, async (script) => play(await pair(), script, canReset));
  await fc.assert(property, { seed: 20_260_101, numRuns, timeout: 20_000, endOnFailure: true });
});
