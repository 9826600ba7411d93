import { once } from 'node:events';
import { runInNewContext } from 'node:vm';
import { expect, test, vi } from 'vitest';
import { SockpeekError, warnOf } from '../../lib/core/errors.js';
import { isBytes, isError } from '../../lib/core/validate.js';

test('bytes of another realm are bytes, and other views are not', () => {
  const values = runInNewContext('[new Uint8Array(1), new Uint16Array(1), new DataView(new ArrayBuffer(1)), [1]]');
  expect([...values].map(isBytes)).toEqual([true, false, false, false]);
});

test('errors of another realm are errors, and things like them are not', () => {
  const errors = [runInNewContext('new RangeError()'), AbortSignal.abort().reason, Object.create(Error.prototype)];
  expect(errors.map(isError)).toEqual([true, true, true]);
  expect([{ name: 'Error', message: '' }, 'Error', null, undefined].filter(isError)).toEqual([]);
});

test("another copy's SockpeekError is one, but not one of a subclass", async () => {
  vi.resetModules();
  const other = await import('../../lib/core/errors.js');
  expect(other.SockpeekError).not.toBe(SockpeekError);
  class Special extends SockpeekError {}
  const values = [
    other.closed('closed'),
    new Special('ERR_SOCKPEEK_CLOSED', 'closed'),
    Object.assign(new Error(), { code: 'ERR_SOCKPEEK_CLOSED', name: 'SockpeekError' }),
    SockpeekError.prototype,
    null,
  ];
  expect(values.map((value) => value instanceof SockpeekError)).toEqual([true, true, false, false, false]);
  expect(values.map((value) => value instanceof Special)).toEqual([false, true, false, false, false]);
});

test('an error of another realm can be a warning', async () => {
  const warned = once(process, 'warning');
  warnOf(runInNewContext(`Object.assign(new RangeError('Expected in this test'), { code: 'EFAR' })`));
  expect((await warned)[0]).toMatchObject({ name: 'RangeError', message: 'Expected in this test', code: 'EFAR' });
});
