import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import http from 'node:http';
import net from 'node:net';
import { Writable } from 'node:stream';
import { pipeline } from 'node:stream/promises';
import { describe, expect, test } from 'vitest';
import { peekBody } from '../../lib/index.js';
import { listen, owned, readToEnd, turns, until, write } from '../support/sockets.js';
import { arrive, clientOf, exchange, protocols, serve, whole } from './support.js';

const large = randomBytes(700_000);
const code = (name) => ({ code: `ERR_SOCKPEEK_${name}` });

/** A sink that takes a turn of the loop for each chunk. */
function slowSink(chunks) {
  return new Writable({ highWaterMark: 1, write: (chunk, _, done) => (chunks.push(chunk), setImmediate(done)) });
}

const readers = {
  "'data' events": readToEnd,
  'for await': async (req) => Buffer.concat(await req.toArray()),
  'a slow pipeline': async (req) => {
    const chunks = [];
    await pipeline(req, slowSink(chunks));
    return Buffer.concat(chunks);
  },
  'a web Request': async (req) => {
    const request = new Request('http://localhost/', { method: 'POST', body: req, duplex: 'half' });
    return Buffer.from(await request.arrayBuffer());
  },
};

const bodies = {
  'an empty body': Buffer.alloc(0),
  'no chunks': [],
  'a small body': Buffer.from('{"a":1}'),
  'a large body': large,
  'a chunked body': [Buffer.from('a'), large, Buffer.from('z')],
};

describe.each(protocols)('peekBody on %s', (protocol) => {
  describe.each(Object.keys(readers))('then reading with %s', (reader) => {
    test.each(Object.keys(bodies))('gives %s twice over, and leaves it', async (name) => {
      let seen;
      const { send } = await serve(protocol, (req, res) => {
        const look = async () => {
          const first = await peekBody(req);
          const kept = Buffer.from(first);
          expect(first.buffer.byteLength).toBe(first.length);
          first.fill(0);
          await turns();
          return [kept, await peekBody(req), await readers[reader](req)];
        };
        seen = look().finally(() => res.end());
      });
      await send({ body: bodies[name] });
      const sent = Buffer.concat([bodies[name]].flat());
      expect((await seen).map((body) => body.equals(sent))).toEqual([true, true, true]);
    });
  });

  /** A request whose head has arrived, and whose body the test has yet to send. */
  const started = async (options) => arrive(await serve(protocol), options);

  test('emits nothing, and leaves no listener', async () => {
    const { req, stream } = await started();
    const listeners = () => req.eventNames().map((name) => [name, req.listenerCount(name)]);
    const before = listeners();
    stream.end(large);
    await Promise.all([peekBody(req), peekBody(req)]);
    await turns();
    expect(listeners()).toEqual(before);
    expect([req.readableFlowing, req.readableDidRead, req.readableEnded]).toEqual([null, false, false]);
  });

  test.each(['before', 'during'])('works on a request that is paused %s the call', async (when) => {
    const { req, stream } = await started();
    if (when === 'before') req.pause();
    const peeked = peekBody(req);
    await turns();
    req.pause();
    stream.end(large);
    expect((await peeked).equals(large)).toBe(true);
    expect(req.isPaused()).toBe(true);
    expect((await readToEnd(req)).equals(large)).toBe(true);
  });

  const pairs = Object.keys(readers).flatMap((reader) => [0, 10, large.length].map((size) => [size, reader]));
  test.each(pairs)('shares %i bytes with %s that does not wait for it', async (size, reader) => {
    let seen;
    const { send } = await serve(protocol, (req, res) => {
      seen = Promise.all([peekBody(req), readers[reader](req)]).finally(() => res.end());
    });
    await send({ body: large.subarray(0, size) });
    expect((await seen).map((body) => body.equals(large.subarray(0, size)))).toEqual([true, true]);
  });

  test.each([
    ['a declared length', { 'content-length': large.length }],
    ['chunks', {}],
  ])('gives LIMIT for %s over the limit, and the body can still be streamed', async (_, headers) => {
    const { req, stream } = await started({ headers });
    stream.end(large);
    await expect(peekBody(req, { limit: 100_000 })).rejects.toMatchObject(code('LIMIT'));
    expect(req.readableLength).toBeLessThan(300_000);
    expect((await readToEnd(req)).equals(large)).toBe(true);
  });

  test('takes exactly 1 MiB by default, and a higher limit on a second try', async () => {
    const exact = await started();
    exact.stream.end(Buffer.alloc(2 ** 20));
    expect((await peekBody(exact.req)).length).toBe(2 ** 20);
    const over = await started();
    over.stream.end(Buffer.alloc(2 ** 20 + 1));
    await expect(peekBody(over.req)).rejects.toMatchObject(code('LIMIT'));
    expect((await peekBody(over.req, { limit: Infinity })).length).toBe(2 ** 20 + 1);
  });

  test('loses nothing to a timeout or an abort', async () => {
    const { req, stream } = await started();
    await write(stream, 'ab');
    await expect(peekBody(req, { timeout: 5 })).rejects.toMatchObject(code('TIMEOUT'));
    const controller = new AbortController();
    const peeked = peekBody(req, { signal: controller.signal });
    controller.abort();
    await expect(peeked).rejects.toMatchObject({ code: 'ABORT_ERR' });
    stream.end('cd');
    expect(String(await readToEnd(req))).toBe('abcd');
  });

  test.each([
    ['a declared length', { 'content-length': 10 }],
    ['chunks', {}],
  ])('gives UNEXPECTED_EOF when the client leaves in the middle of %s', async (_, headers) => {
    const { req, stream, abort } = await started({ headers });
    const peeked = peekBody(req);
    stream.write('abc');
    await until(() => req.readableLength === 3);
    abort();
    await expect(peeked).rejects.toMatchObject(code('UNEXPECTED_EOF'));
    await expect(peekBody(req)).rejects.toThrow(/left before|already been read/);
  });

  test('does not take a request that was abandoned before the call for an empty one', async () => {
    const { req, res, stream, abort } = await started();
    await write(stream, 'abc');
    abort();
    await once(res, 'close');
    await turns();
    await expect(peekBody(req)).rejects.toThrow(/left before|thrown away/);
  });

  test('settles at once on a stream that has already ended', async () => {
    const full = await started();
    full.stream.end('abc');
    await readToEnd(full.req);
    await expect(peekBody(full.req)).rejects.toMatchObject(code('CLOSED'));
    const empty = await exchange(protocol);
    await readToEnd(empty.req);
    expect(await peekBody(empty.req)).toEqual(Buffer.alloc(0));
  });

  test('gives CLOSED for a body that was partly read, or drained after the response', async () => {
    const partly = await started();
    partly.stream.write('abc');
    await once(partly.req, 'data');
    await expect(peekBody(partly.req)).rejects.toMatchObject(code('CLOSED'));

    const drained = await started();
    drained.stream.end('abc');
    drained.res.end();
    await Promise.all([whole(drained.response), once(drained.req, 'end')]);
    await expect(peekBody(drained.req)).rejects.toMatchObject(code('CLOSED'));
  });

  describe('when the request is answered', () => {
    test.each([
      ['a whole peek', {}],
      ['LIMIT', { limit: 100_000 }],
      ['a timeout', { timeout: 0 }],
    ])('unread after %s, it ends and the connection serves the next', async (_, options) => {
      const client = await serve(protocol);
      let port = 0;
      client.server.on('request', (req) => (port = port || req.socket.remotePort));
      for (let i = 0; i < 2; i++) {
        const { req, res, stream, response } = await arrive(client);
        expect(req.socket.remotePort).toBe(port);
        if (options.timeout === undefined) stream.end(large);
        await peekBody(req, options).catch(() => {});
        res.end('done');
        if (options.timeout !== undefined) stream.end(large);
        const [{ text }] = await Promise.all([whole(response), once(req, 'end')]);
        expect(text).toBe('done');
      }
    });

    test('while the peek waits, the peek gets the whole body and then it is drained', async () => {
      const { req, res, stream, response } = await started();
      const peeked = peekBody(req);
      res.end();
      await response;
      stream.end(large);
      expect((await peeked).equals(large)).toBe(true);
      if (!req.readableEnded) await once(req, 'end');
    });

    test('while a slow reader has the peeked body, the reader gets all of it', async () => {
      const { req, res, stream } = await started();
      stream.end(large);
      await peekBody(req);
      const read = readers['a slow pipeline'](req);
      res.end();
      expect((await read).equals(large)).toBe(true);
    });
  });

  describe('with Expect: 100-continue', () => {
    const headers = { expect: '100-continue', 'content-length': 3 };

    test.each([
      ['Node', 'request'],
      ["a 'checkContinue' listener", 'checkContinue'],
      ['peekBody', 'checkContinue'],
    ])('the client is told to go on once, by %s', async (who, event) => {
      const { req, res, stream, response } = await arrive(await serve(protocol), { headers }, event);
      let invitations = 0;
      stream.on('continue', () => invitations++ || stream.end('abc'));
      if (who.includes('listener')) res.writeContinue();
      expect((await Promise.all([peekBody(req), peekBody(req)])).map(String)).toEqual(['abc', 'abc']);
      res.end();
      await response;
      expect(invitations).toBe(1);
    });

    test('a body that is declared too large is not asked for', async () => {
      const { req, res, stream, response } = await arrive(await serve(protocol), { headers }, 'checkContinue');
      let invited = false;
      stream.on('continue', () => (invited = true));
      await expect(peekBody(req, { limit: 2 })).rejects.toMatchObject(code('LIMIT'));
      res.writeHead(413).end();
      expect([(await response).status, invited]).toEqual([413, false]);
    });
  });

  test('rejects bad arguments', async () => {
    const { req, res } = await started();
    await expect(peekBody(res)).rejects.toMatchObject({ code: 'ERR_INVALID_ARG_TYPE' });
    await expect(peekBody(req, { limit: -1 })).rejects.toMatchObject({ code: 'ERR_OUT_OF_RANGE' });
    await expect(peekBody(req.setEncoding('utf8'))).rejects.toMatchObject({ code: 'ERR_INVALID_ARG_VALUE' });
  });
});

describe('peekBody on raw HTTP/1', () => {
  const echo = async (req, res) => res.end(`<${await peekBody(req)}|${req.trailers.sum ?? ''}>`);
  const post = (fields, body) => `POST / HTTP/1.1\r\nHost: a\r\n${fields}\r\n\r\n${body}`;
  const requests = [
    post('Content-Length: 3', 'one'),
    post('Transfer-Encoding: chunked', '1\r\nt\r\n2\r\nwo\r\n0\r\nSum: 2\r\n\r\n'),
    post('Content-Length: 0', ''),
    post('Content-Length: 4\r\nConnection: close', 'four'),
  ].join('');

  test.each([1, 7, requests.length])('keeps pipelined requests apart when they come %i bytes at a time', async (n) => {
    const { address } = await serve('HTTP/1', echo);
    const client = owned(net.connect({ ...address, noDelay: true }));
    const answers = readToEnd(client);
    for (let i = 0; i < requests.length; i += n) await write(client, requests.slice(i, i + n)).then(() => turns(1));
    expect(String(await answers).match(/<.*?>/g)).toEqual(['<one|>', '<two|2>', '<|>', '<four|>']);
  });
});

test('peekBody gives an empty body for a request that optimizeEmptyRequests has closed in advance', async () => {
  const handler = async (req, res) => res.end(`<${await peekBody(req).catch(String)}>`);
  const address = await listen(http.createServer({ optimizeEmptyRequests: true }, handler));
  expect((await clientOf('HTTP/1', address).send()).text).toBe('<>');
});

describe("peekBody on a client's response", () => {
  test.each([
    ['a length', { 'content-length': large.length }],
    ['chunks', {}],
  ])('gives a body with %s, leaves it readable, and frees the connection', async (_, headers) => {
    const ports = new Set();
    const { open } = await serve('HTTP/1', (req, res) => {
      ports.add(req.socket.remotePort);
      res.writeHead(200, headers).end(large);
    });
    for (let i = 0; i < 2; i++) {
      const { stream, response } = open();
      stream.end();
      const { source } = await response;
      expect((await peekBody(source)).equals(large)).toBe(true);
      expect((await readToEnd(source)).equals(large)).toBe(true);
    }
    expect(ports.size).toBe(1);
  });

  test('gives a body that ends with its connection', async () => {
    const { res, response } = await exchange('HTTP/1');
    res.socket.end(Buffer.concat([Buffer.from('HTTP/1.0 200 OK\r\n\r\n'), large]));
    const { source } = await response;
    expect((await peekBody(source)).equals(large)).toBe(true);
    await turns();
    expect((await readToEnd(source)).equals(large)).toBe(true);
  });

  test.each([
    ['HEAD', 200],
    ['GET', 304],
  ])('ignores the length of a response to %s with status %i', async (method, status) => {
    const { res, response } = await exchange('HTTP/1', { method });
    res.writeHead(status, { 'content-length': 2 ** 30 }).end();
    expect(await peekBody((await response).source)).toEqual(Buffer.alloc(0));
  });

  test.each(['server', 'client'])('gives UNEXPECTED_EOF when the %s gives up in mid-body', async (who) => {
    const { res, response, abort } = await exchange('HTTP/1');
    res.write('abc');
    const peeked = peekBody((await response).source);
    if (who === 'server') res.destroy();
    else abort();
    await expect(peeked).rejects.toMatchObject(code('UNEXPECTED_EOF'));
  });
});
