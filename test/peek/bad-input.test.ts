import { getEventListeners } from 'node:events';
import { PassThrough, Readable } from 'node:stream';
import vm from 'node:vm';
import { expect, test } from 'vitest';
import { binding } from '../../lib/addon/binding.js';
import { available, discard, peek, peekInto, peekSync, peekUntil, probe, unread } from '../../lib/index.js';
import { kernelHandleOf } from '../../lib/internals/handle.js';
import { needsAddon } from '../support/addon.js';
import { readToEnd, socketPair, turns, until } from '../support/sockets.js';
import { text } from './support.js';

const TYPE = 'ERR_INVALID_ARG_TYPE';
const VALUE = 'ERR_INVALID_ARG_VALUE';
const RANGE = 'ERR_OUT_OF_RANGE';

const detach = (view) => (structuredClone(view.buffer, { transfer: [view.buffer] }), view);
const resizable = () => new Uint8Array(new ArrayBuffer(8, { maxByteLength: 8 }), 0, 8);
const shrink = (view) => (view.buffer.resize(2), view);

test.for([
  [() => peek(null, 1), TYPE, 'source'],
  [() => peek({ read() {} }, 1), TYPE, 'source'],
  [() => peek({ read() {}, _readableState: null }, 1), TYPE, 'source'],
  [() => peek(Readable.from([{}]), 1), VALUE, 'object mode'],
  [() => peek(new PassThrough().setEncoding('utf8'), 1), VALUE, 'setEncoding'],
  [(s) => peek(s, '1'), TYPE, 'size'],
  [(s) => peek(s, -1), RANGE, 'size'],
  [(s) => peek(s, 1.5), RANGE, 'size'],
  [(s) => peek(s, NaN), RANGE, 'size'],
  [(s) => peek(s, 2 ** 28 + 1), RANGE, 'size'],
  [(s) => peek(s, 1, null), TYPE, 'options'],
  [(s) => peek(s, 1, { min: 2 }), RANGE, 'options.min'],
  [(s) => peek(s, 1, { timeout: -1 }), RANGE, 'options.timeout'],
  [(s) => peek(s, 1, { timeout: 2 ** 31 }), RANGE, 'options.timeout'],
  [(s) => peek(s, 1, { signal: {} }), TYPE, 'options.signal'],
  [(s) => peek(s, 1, { kernelOnly: 1 }), TYPE, 'options.kernelOnly'],
  [(s) => discard(s, 1, { signal: AbortSignal.abort() }), 'ABORT_ERR', 'aborted'],
  [(s) => discard(s, Infinity), RANGE, 'size'],
  [(s) => peekInto(s, new Uint16Array(2)), TYPE, 'target'],
  [(s) => peekInto(s, Object.create(Uint8Array.prototype)), TYPE, 'target'],
  [(s) => peekInto(s, detach(new Uint8Array(8))), VALUE, 'detached'],
  [(s) => peekInto(s, shrink(resizable())), VALUE, 'shrunk'],
  [(s) => peekUntil(s, ''), VALUE, 'empty'],
  [(s) => peekUntil(s, 10), TYPE, 'delimiter'],
  [(s) => peekUntil(s, 'x', { limit: -1 }), RANGE, 'options.limit'],
])('%s rejects with %s, and loses nothing', async ([call, code, cause]) => {
  const { socket, peer } = await socketPair();
  peer.end('abc');
  await peek(socket, 3);
  await expect(call(socket)).rejects.toMatchObject({ code, message: expect.stringContaining(cause) });
  expect(await text(readToEnd(socket))).toBe('abc');
});

test.for([
  [() => peekSync(new PassThrough(), new Uint8Array(1)), TYPE, 'net.Socket'],
  [() => peekSync(undefined, new Uint8Array(1)), TYPE, 'socket'],
  [() => available(7), TYPE, 'net.Socket'],
  [() => probe({ connecting: false }), TYPE, 'net.Socket'],
  [(s) => peekSync(s, []), TYPE, 'target'],
  [(s) => peekSync(s, new Uint8Array(0)), VALUE, 'empty'],
  [(s) => peekSync(s, detach(new Uint8Array(8))), VALUE, 'detached'],
  [(s) => peekSync(s.destroy(), new Uint8Array(1)), 'ERR_SOCKPEEK_CLOSED', 'destroyed'],
  [(s) => unread(s, 'text'), TYPE, 'bytes'],
])('%s throws %s', async ([call, code, cause]) => {
  const { socket } = await socketPair();
  expect(() => call(socket)).toThrow(expect.objectContaining({ code, message: expect.stringContaining(cause) }));
});

test.for([detach, shrink])('a target that is spoiled during the wait is refused (%#)', async (spoil) => {
  const { socket, peer } = await socketPair();
  const target = spoil === shrink ? resizable() : new Uint8Array(8);
  const peeked = peekInto(socket, target);
  spoil(target);
  peer.end('abcdefgh');
  await expect(peeked).rejects.toMatchObject({ code: VALUE });
  expect(await text(readToEnd(socket))).toBe('abcdefgh');
});

test('setEncoding during the wait is refused, and the text is still there', async () => {
  const { socket, peer } = await socketPair();
  const peeked = peek(socket, 2);
  socket.setEncoding('utf8');
  peer.end('abc');
  await expect(peeked).rejects.toMatchObject({ code: VALUE });
  expect((await socket.toArray()).join('')).toBe('abc');
});

test("shared memory and another realm's array are targets like any other", async () => {
  const { socket, peer } = await socketPair();
  peer.write('abc');
  for (const target of [new Uint8Array(new SharedArrayBuffer(3)), vm.runInNewContext('new Uint8Array(3)')]) {
    expect(await peekInto(socket, target)).toBe(3);
    expect([...target]).toEqual([97, 98, 99]);
  }
});

test('a target that lies about its length is not overrun', async () => {
  const { socket, peer } = await socketPair();
  const memory = new Uint8Array(64);
  const target = Object.defineProperty(memory.subarray(0, 2), 'length', { value: 32 });
  peer.write('x'.repeat(32));
  await peek(socket, 32);
  peekSync(socket, target);
  expect(memory.lastIndexOf(120)).toBe(1);
});

test('a peek of 256 MiB takes memory only for what has arrived', async () => {
  const { socket, peer } = await socketPair();
  const before = process.memoryUsage().arrayBuffers;
  const peeked = peek(socket, 2 ** 28);
  peer.write('abc');
  await turns();
  expect(process.memoryUsage().arrayBuffers - before).toBeLessThan(2 ** 20);
  peer.end();
  expect((await peeked).buffer.byteLength).toBe(3);
});

test('many calls share one listener on a signal, and leave none', async () => {
  const { socket, peer } = await socketPair();
  const { signal } = new AbortController();
  const calls = Array.from({ length: 50 }, () => peek(socket, 1, { signal }));
  expect(getEventListeners(signal, 'abort')).toHaveLength(1);
  peer.write('a');
  await Promise.all(calls);
  expect(getEventListeners(signal, 'abort')).toHaveLength(0);
});

test('the addon itself refuses wrong arguments', async (context) => {
  needsAddon(context);
  const { socket, peer } = await socketPair();
  peer.write('abcdefgh');
  await until(() => available(socket) === 8);
  const { descriptor } = kernelHandleOf(socket);
  const addon = binding();
  for (const target of [undefined, null, 'text', 7, {}, new Uint8Array(0), detach(new Uint8Array(8))]) {
    expect(() => addon.peek(descriptor, target)).toThrow(TypeError);
    expect(() => addon.receive(descriptor, target, 4)).toThrow(TypeError);
  }
  const memory = new Uint8Array(8);
  expect(() => addon.peekRange(descriptor, memory.subarray(0, 2), 2, 8, 0)).toThrow(TypeError);
  expect(addon.peekRange(descriptor, memory.subarray(0, 2), 1, -1, -1)).toBe(1);
  expect([...memory]).toEqual([0, 97, 0, 0, 0, 0, 0, 0]);
  expect(() => addon.queued('1')).toThrow(TypeError);
  expect(() => addon.openWaiter({})).toThrow(TypeError);
});
