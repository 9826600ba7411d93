import { expect, test } from 'vitest';
import { BufferPool } from '../../lib/index.js';

test.for([0, 1, 255, 256, 257, 65_536, 100_000, 20_000_001])('lends exactly %i bytes', (size) => {
  const { buffer } = new BufferPool().acquire(size);
  expect(Buffer.isBuffer(buffer)).toBe(true);
  expect(buffer.length).toBe(size);
});

test('reuses released memory for any size of its class', () => {
  const pool = new BufferPool();
  const first = pool.acquire(1000);
  const memory = first.buffer.buffer;
  first.release();
  expect(pool.stats).toEqual({ idleBytes: 1024, leased: 0, hits: 0, misses: 1 });
  expect(pool.acquire(600).buffer.buffer).toBe(memory);
  expect(pool.stats).toEqual({ idleBytes: 0, leased: 1, hits: 1, misses: 1 });
});

test('a second release does not lend the memory twice', () => {
  const pool = new BufferPool();
  const stale = pool.acquire(10);
  stale.release();
  const current = pool.acquire(10);
  stale[Symbol.dispose]();
  expect(pool.acquire(10).buffer.buffer).not.toBe(current.buffer.buffer);
  expect(() => stale.buffer).toThrow(expect.objectContaining({ code: 'ERR_SOCKPEEK_CLOSED' }));
});

test('zero clears all that the lease can reach', () => {
  const pool = new BufferPool();
  const dirty = pool.acquire(256);
  dirty.buffer.fill(7);
  dirty.release();
  expect(Buffer.from(pool.acquire(3, { zero: true }).buffer.buffer)).toEqual(Buffer.alloc(256));
});

test('keeps no more than maxBytes idle, and trim lets go of it', () => {
  const pool = new BufferPool({ maxBytes: 2048 });
  for (const lease of [4096, 1024, 1024, 1024].map((size) => pool.acquire(size))) lease.release();
  expect(pool.stats.idleBytes).toBe(2048);
  pool.trim();
  pool.acquire(1024);
  expect(pool.stats).toMatchObject({ idleBytes: 0, hits: 0 });
});

test.for(['before', 'after'])('never lends memory that was transferred %s its release', (when) => {
  const pool = new BufferPool();
  const lease = pool.acquire(512);
  const memory = lease.buffer.buffer;
  if (when === 'after') lease.release();
  structuredClone(memory, { transfer: [memory] });
  lease.release();
  expect(pool.acquire(512).buffer.length).toBe(512);
  expect(pool.stats.idleBytes).toBe(0);
});

test('a lease that is never released is collected', async () => {
  const pool = new BufferPool();
  const memory = new WeakRef(pool.acquire(4096).buffer.buffer);
  await new Promise(setImmediate);
  globalThis.gc();
  expect(memory.deref()).toBeUndefined();
  expect(pool.stats.leased).toBe(1);
});

test.for([
  [-1, 'ERR_OUT_OF_RANGE'],
  [1.5, 'ERR_OUT_OF_RANGE'],
  [NaN, 'ERR_OUT_OF_RANGE'],
  [2 ** 53, 'ERR_OUT_OF_RANGE'],
  ['8', 'ERR_INVALID_ARG_TYPE'],
])('refuses %s as a size or a cap', ([value, code]) => {
  expect(() => new BufferPool().acquire(value)).toThrow(expect.objectContaining({ code }));
  expect(() => new BufferPool({ maxBytes: value })).toThrow(expect.objectContaining({ code }));
});
