import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import net from 'node:net';
import { Readable } from 'node:stream';
import { pipeline } from 'node:stream/promises';
import { describe, expect, test } from 'vitest';
import { tapResponse } from '../../lib/index.js';
import { owned, until, write } from '../support/sockets.js';
import { exchange, protocols, serve, whole } from './support.js';

const large = randomBytes(300_000);

const ways = {
  'end with a string': (res) => res.end('héllo'),
  'end with bytes and a callback': (res) => new Promise((resolve) => res.end(large, resolve)),
  'end with only a callback': (res) => new Promise((resolve) => res.end(resolve)),
  'end with nothing': (res) => res.end(),
  'a Uint8Array that is part of its buffer': (res) => res.end(new Uint8Array([1, 2, 3, 4]).subarray(1, 3)),
  'strings in every encoding': (res) => {
    for (const encoding of ['utf8', 'latin1', 'utf16le', 'ascii']) res.write('é€', encoding);
    res.write('c3a9', 'hex');
    res.end('AQID', 'base64');
  },
  'a buffer that is filled again after each callback': async (res) => {
    const buffer = Buffer.alloc(100);
    for (let i = 0; i < 5; i++) await write(res, buffer.fill(i));
    res.end();
  },
  'writeHead, flushHeaders and corked writes': (res) => {
    res.writeHead(201, { 'x-a': '1' }).flushHeaders();
    res.cork();
    res.write('a');
    res.uncork();
    res.end('b');
  },
  pipeline: (res) => pipeline(Readable.from([large, large, 'end']), res),
};

describe.each(protocols)('tapResponse on %s', (protocol) => {
  test.each(Object.keys(ways))('sees, and does not change, %s', async (way) => {
    const plain = await exchange(protocol);
    const [expected] = await Promise.all([whole(plain.response), ways[way](plain.res)]);

    const { res, response } = await exchange(protocol);
    const tap = tapResponse(res);
    const [got] = await Promise.all([whole(response), ways[way](res)]);
    const { body, truncated } = await tap;
    expect(got.body.equals(expected.body)).toBe(true);
    expect({ ...got.headers, date: '' }).toEqual({ ...expected.headers, date: '' });
    expect(body.equals(expected.body)).toBe(true);
    expect(truncated).toBe(false);
    expect(body.buffer.byteLength).toBe(body.length);
  });

  test.each([
    [0, '', true],
    [5, 'abcde', true],
    [6, 'abcdef', false],
  ])('with a limit of %i keeps %j and sends everything', async (limit, kept, truncated) => {
    const { res, response } = await exchange(protocol);
    const tap = tapResponse(res, { limit });
    res.write('abc');
    res.end('def');
    expect(await tap).toEqual({ body: Buffer.from(kept), truncated });
    expect((await whole(response)).text).toBe('abcdef');
  });

  test('keeps 1 MiB by default', async () => {
    const { res } = await exchange(protocol);
    const tap = tapResponse(res);
    res.end(Buffer.alloc(2 ** 20 + 1));
    const { body, truncated } = await tap;
    expect([body.length, truncated]).toEqual([2 ** 20, true]);
  });

  test('delays nothing and keeps backpressure', async () => {
    const { res, response } = await exchange(protocol);
    void tapResponse(res);
    expect(res.write('first')).toBe(true);
    const { source } = await response;
    expect(String(await once(source, 'data'))).toBe('first');
    expect(res.write(large)).toBe(false);
    await once(res, 'drain');
  });

  test.each([
    ['HEAD', 200],
    ['GET', 204],
    ['GET', 304],
  ])('reports no body for %s with status %i', async (method, status) => {
    const { res, response } = await exchange(protocol, { method });
    const tap = tapResponse(res);
    res.statusCode = status;
    res.end('never sent');
    expect(await tap).toEqual({ body: Buffer.alloc(0), truncated: false });
    expect((await response).status).toBe(status);
  });

  test('resolves as truncated when the client leaves, or has left', async () => {
    const { res, response, abort } = await exchange(protocol);
    const tap = tapResponse(res);
    res.write('part');
    await response;
    abort();
    expect(await tap).toEqual({ body: Buffer.from('part'), truncated: true });
    expect(await tapResponse(res)).toEqual({ body: Buffer.alloc(0), truncated: true });
  });

  test('leaves out a chunk that Node refuses', async () => {
    const { res } = await exchange(protocol);
    const tap = tapResponse(res);
    expect(() => res.write(42)).toThrow(expect.objectContaining({ code: 'ERR_INVALID_ARG_TYPE' }));
    res.end('ok');
    expect(await tap).toEqual({ body: Buffer.from('ok'), truncated: false });
  });

  test('stacks, each tap with a copy of its own', async () => {
    const { res } = await exchange(protocol);
    const taps = [tapResponse(res), tapResponse(res, { limit: 3 }), tapResponse(res)];
    res.write('ab');
    res.end('cd');
    const [first, ...others] = await Promise.all(taps);
    expect(String(first.body)).toBe('abcd');
    first.body.fill(0);
    expect(others.map(({ body }) => String(body))).toEqual(['abc', 'abcd']);
  });

  test('a timeout or abort stops only the tap', async () => {
    const { res, response } = await exchange(protocol);
    const listeners = res.listenerCount('close');
    const controller = new AbortController();
    const tap = tapResponse(res, { signal: controller.signal });
    res.write('a');
    controller.abort();
    await expect(tap).rejects.toMatchObject({ code: 'ABORT_ERR' });
    await expect(tapResponse(res, { timeout: 1 })).rejects.toMatchObject({ code: 'ERR_SOCKPEEK_TIMEOUT' });
    expect(res.listenerCount('close')).toBe(listeners);
    res.end('b');
    expect((await whole(response)).text).toBe('ab');
  });

  test('rejects bad arguments and a response that has ended', async () => {
    const { req, res } = await exchange(protocol);
    await expect(tapResponse(req)).rejects.toMatchObject({ code: 'ERR_INVALID_ARG_TYPE' });
    await expect(tapResponse(res, { limit: -1 })).rejects.toMatchObject({ code: 'ERR_OUT_OF_RANGE' });
    res.end();
    await expect(tapResponse(res)).rejects.toMatchObject({ code: 'ERR_SOCKPEEK_CLOSED' });
  });
});

test('a tap on a pipelined response settles when the connection closes before its turn', async () => {
  const taps = [];
  const { address } = await serve('HTTP/1', (_, res) => taps.push(tapResponse(res)));
  const client = owned(net.connect(address));
  client.write('GET / HTTP/1.1\r\nHost: a\r\n\r\n'.repeat(2));
  await until(() => taps.length === 2);
  client.destroy();
  expect(await Promise.all(taps)).toMatchObject([{ truncated: true }, { truncated: true }]);
});
