// Releases of Node that keep a stream's chunks in another way. Those that do not exist yet are made by changing `Readable`.
import { Readable } from 'node:stream';
import { expect, test } from 'vitest';
import { discard, peek, unread } from '../../lib/index.js';
import { runScript } from '../support/programs.js';
import { readToEnd } from '../support/sockets.js';

function letters() {
  let pushed = 0;
  return new Readable({
    read() {
      this.push(pushed < 6 ? Buffer.alloc(2, 97 + pushed++) : null);
    },
  });
}

// Node 26 keeps the next chunk outside the buffer while the listener runs.
test.for([
  ['peek', (stream) => peek(stream, 3).then(String), 'ccd', 'aabbccddeeff'],
  ['discard', (stream) => discard(stream, 3), 3, 'aabbdeeff'],
  ['unread', (stream) => unread(stream, Buffer.from('X')), undefined, 'aabbXccddeeff'],
])("%s in a 'data' listener works on the next bytes", async ([, call, result, read]) => {
  const stream = letters();
  let called;
  stream.on('data', (chunk) => `${chunk}` === 'bb' && (called = call(stream)));
  expect([`${await readToEnd(stream)}`, await called]).toEqual([read, result]);
});

/** Peeks from a 'data' listener after `change`, and prints the outcome and what a Reader makes of a stream. */
async function peekAfter(change) {
  const { stdout, stderr } = await runScript(`
    import { PassThrough, Readable } from 'node:stream';
    import { peek, Reader } from 'sockpeek';
    const { push, read, resume } = Readable.prototype;
    ${change}
    const stream = new Readable({ read() {} }).on('data', () => {});
    const peeked = peek(stream, 4).then(String, (error) => error.code + ' ' + error.message);
    stream.push('ab');
    setImmediate(() => stream.push('cd'));
    const results = [await peeked, await new Reader(new PassThrough().end('ab')).readAll()];
    console.log(results.join('|'));
  `);
  return stdout + stderr;
}

test('a release that sets chunks aside until they are read is peeked at rightly', async () => {
  const change = `
    Readable.prototype.push = function (...args) {
      const state = this._readableState;
      state.buffer.unshift(...(state.aside?.splice(0) ?? []));
      const result = push.apply(this, args);
      if (state.buffer.length === 1 && state.bufferIndex === 0) state.aside = state.buffer.splice(0);
      return result;
    };
    Readable.prototype.read = function (size) {
      this._readableState.buffer.unshift(...(this._readableState.aside?.splice(0) ?? []));
      return read.call(this, size);
    };`;
  expect(await peekAfter(change)).toBe('abcd|ab\n');
});

test.for([
  [
    'keeps its chunks in another order',
    `Readable.prototype.push = function (...args) {
      const result = push.apply(this, args);
      if (this.readableHighWaterMark === 1) this._readableState.buffer.reverse();
      return result;
    };`,
    'its buffer cannot be looked at',
  ],
  [
    'lets a stream flow without its read method',
    `Readable.prototype.resume = function () {
      process.nextTick(() => {
        while (this.readableFlowing && read.call(this) !== null);
      });
      return resume.call(this);
    };`,
    'a flowing stream cannot be kept from its listeners',
  ],
])('a release that %s is refused with the cause, and a Reader still works', async ([, change, cause]) => {
  expect(await peekAfter(change)).toMatch(new RegExp(`^ERR_SOCKPEEK_UNSUPPORTED .*because ${cause}.*Reader.*\\|ab\n$`));
});
