// Costs are counted in steps and not in time. Each of these would grow with the square of the count.
import { PassThrough } from 'node:stream';
import { expect, test } from 'vitest';
import { discard, peek, unread } from '../../lib/index.js';
import { PeekSession } from '../../lib/peek/session.js';
import { lookAhead } from '../../lib/peek/look-ahead.js';
import { Request } from '../../lib/peek/request.js';
import { readToEnd } from '../support/sockets.js';
import { text } from './support.js';

const COUNT = 1000;

test.for([false, true])('overlapping calls are each looked at a few times (consuming: %s)', async (consumes) => {
  let looks = 0;
  class Counted extends Request {
    get consumes() {
      return consumes;
    }
    attempt() {
      return true;
    }
  }
  const stream = new PassThrough();
  const controllers = Array.from({ length: COUNT }, () => new AbortController());
  const calls = controllers.map(({ signal }) => {
    const request = new Proxy(new Counted(1), { get: (target, key) => (looks++, target[key]) });
    return PeekSession.of(stream).add(request, { signal });
  });
  const results = Promise.allSettled(calls);
  for (const controller of controllers.slice(COUNT / 2)) controller.abort();
  stream.write('x');
  expect((await results).filter(({ value }) => value).length).toBe(COUNT / 2);
  expect(looks).toBeLessThan(COUNT * 100);
});

test('peeks behind a discard that is aborted go ahead at once', async () => {
  const stream = new PassThrough();
  const controller = new AbortController();
  stream.write('ab');
  const long = peek(stream, 3);
  const dropped = discard(stream, 1, { signal: controller.signal });
  const short = peek(stream, 2);
  controller.abort();
  await expect(dropped).rejects.toMatchObject({ code: 'ABORT_ERR' });
  expect(await text(short)).toBe('ab');
  stream.write('c');
  expect(await text(long)).toBe('abc');
});

test('thousands of chunks that are put back one by one keep their order', async () => {
  const stream = new PassThrough().end();
  const bytes = Buffer.from(Array.from({ length: 3500 }, (_, i) => i % 251));
  for (let i = bytes.length; i > 0; i--) unread(stream, bytes.subarray(i - 1, i));
  expect(await peek(stream, 3500)).toEqual(bytes);
  expect(await discard(stream, 10)).toBe(10);
  expect(await readToEnd(stream)).toEqual(bytes.subarray(10));
});

test('a search copies little more than it needs of a deep buffer', async () => {
  const stream = new PassThrough().end(Buffer.alloc(8 << 20));
  for (const distance of [10, 100_000]) {
    const inspect = ({ length }) => (length < distance ? length + 1 : { length });
    expect((await lookAhead(stream, Infinity, inspect)).length).toBeLessThan(4096 + distance * 4);
  }
});
