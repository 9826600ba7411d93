// The peek family on every stream library: the right bytes, or a TypeError that says what to pass.
import { describe, expect, test } from 'vitest';
import {
  discard,
  peek,
  peekBody,
  peekInto,
  peekUntil,
  Reader,
  readProxyHeader,
  sniff,
  unread,
} from '../../lib/index.js';
import { collect, each, nodeLike, others } from '../support/libraries.js';
import { turns } from '../support/sockets.js';
import { coded, cut, pattern } from '../support/sources.js';
import { text } from './support.js';

const HEADER = 'PROXY TCP4 192.0.2.1 192.0.2.2 1 2\r\n';
const REQUEST = 'GET / HTTP/1.1\r\nHost: a\r\n\r\n';
const rest = Buffer.concat([Buffer.from(REQUEST), pattern(3000), Buffer.from('the end')]);
const whole = Buffer.concat([Buffer.from(HEADER), rest]);

/** Calls that cannot finish on "P". */
const calls = Object.entries({
  peek: (stream) => peek(stream, 9),
  peekInto: (stream) => peekInto(stream, Buffer.alloc(9)),
  peekUntil: (stream) => peekUntil(stream, '\n'),
  discard: (stream) => discard(stream, 9),
  sniff: (stream) => sniff(stream),
  readProxyHeader: (stream) => readProxyHeader(stream),
});

async function lookAtEverything(stream) {
  expect(await readProxyHeader(stream)).toMatchObject({ source: { address: '192.0.2.1' } });
  expect(await sniff(stream)).toMatchObject({ protocol: 'http1' });
  expect((await peekUntil(stream, 'the end')).equals(rest)).toBe(true);
  expect(await discard(stream, 500)).toBe(500);
  expect((await peekUntil(stream, 'the end')).equals(rest.subarray(500))).toBe(true);
  unread(stream, rest.subarray(0, 500));
  const target = Buffer.alloc(rest.length + 1);
  expect(target.subarray(0, await peekInto(stream, target)).equals(rest)).toBe(true);
  expect((await peek(stream, 1e6)).equals(rest)).toBe(true);
  expect((await collect(stream)).equals(rest)).toBe(true);
}

describe.for(Object.entries(nodeLike))('a stream of %s', ([, library]) => {
  test.for([1, 7, 300, 10_000])('gives the right bytes, which come %i at a time', async (size) => {
    await lookAtEverything(library.from(each(cut(whole, size))));
  });

  test('gives the right bytes when they are written one by one', async () => {
    const stream = library.through();
    const looked = lookAtEverything(stream);
    for (const [i, chunk] of cut(whole, 1).entries()) await (stream.write(chunk), i % 100 || turns(1));
    stream.end();
    await looked;
  });

  test('is searched in steps that follow the count of its chunks', async () => {
    let looks = 0;
    const chunk = Buffer.alloc(300);
    const counted = { get: () => (looks++, 300) };
    const chunks = Array.from({ length: 1000 }, () => Object.defineProperty(chunk.subarray(), 'length', counted));
    const found = await peekUntil(library.from(each([...chunks, 'x'])), 'x', { limit: Infinity });
    expect(found.length).toBe(300_001);
    expect(looks).toBeLessThan(chunks.length * 50);
  });

  test.for(['data', 'readable'])("keeps its bytes from a '%s' listener only until the peek is over", async (event) => {
    const stream = library.through();
    let seen = '';
    stream.on(event, (chunk) => {
      if (chunk) seen += chunk;
      else while ((chunk = stream.read()) !== null) seen += chunk;
    });
    const peeked = peek(stream, 4);
    stream.write('ab');
    await turns();
    expect(seen).toBe('');
    stream.end('cde');
    expect(await text(peeked)).toBe('abcd');
    await new Promise((resolve) => stream.on('end', resolve));
    expect(seen).toBe('abcde');
  });

  describe.for(calls)('%s', ([, call]) => {
    test.for([
      ['an error', new Error('Broken'), { message: 'Broken' }],
      ['no error', undefined, coded('CLOSED')],
    ])('fails, and a listener gets the bytes, when it is destroyed with %s', async ([, error, expected]) => {
      const stream = library.through();
      const seen = [];
      const called = call(stream.on('data', (chunk) => seen.push(chunk)));
      stream.write('P');
      await turns();
      stream.destroy(error);
      await expect(called).rejects.toMatchObject(expected);
      expect(seen.join('')).toBe('P');
      await turns();
    });

    test('fails once it has been destroyed', async () => {
      const stream = library.through();
      stream.write('P');
      stream.destroy();
      await turns();
      await expect(call(stream)).rejects.toMatchObject(coded('CLOSED'));
    });
  });

  test('is no HTTP message', async () => {
    await expect(peekBody(library.through())).rejects.toThrow(/IncomingMessage/);
  });
});

describe.for(Object.entries(others))('a stream of %s', ([, library]) => {
  test.for([...calls, ['unread', async (stream) => unread(stream, whole)]])('is refused by %s', async ([, call]) => {
    const stream = library.from(each([whole]));
    await expect(call(stream)).rejects.toMatchObject({
      name: 'TypeError',
      message: expect.stringContaining('new Reader(source).toStream()'),
    });
    expect((await collect(stream)).equals(whole)).toBe(true);
  });

  test('is refused by peekBody', async () => {
    await expect(peekBody(library.through())).rejects.toThrow(/IncomingMessage/);
  });

  test('can be peeked at in the way that the refusal says', async () => {
    await lookAtEverything(new Reader(library.from(each(cut(whole, 7)))).toStream());
  });
});
