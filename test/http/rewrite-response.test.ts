import { once } from 'node:events';
import http2 from 'node:http2';
import { Readable } from 'node:stream';
import { pipeline } from 'node:stream/promises';
import zlib from 'node:zlib';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { rewriteResponse, tapResponse } from '../../lib/index.js';
import { readToEnd, turns, write } from '../support/sockets.js';
import { arrive, exchange, protocols, serve, whole } from './support.js';

const bracket = (body) => `[${body}]`;
const later = (rewrite) => (body, res) => turns(1).then(() => rewrite(body, res));

const validators = {
  etag: '"1"',
  'last-modified': 'Mon, 01 Jan 2024 00:00:00 GMT',
  'accept-ranges': 'bytes',
  'content-md5': 'x',
  digest: 'x',
  'content-digest': 'x',
  'repr-digest': 'x',
};

function catchWarnings() {
  const spy = vi.spyOn(process, 'emitWarning').mockImplementation(() => {});
  onTestFinished(() => spy.mockRestore());
  return spy;
}

describe.each(protocols)('rewriteResponse on %s', (protocol) => {
  /** What the client gets when `respond` writes to a response under `rewrite`. */
  async function rewritten(rewrite, respond, options, request) {
    const { res, response } = await exchange(protocol, request);
    rewriteResponse(res, (body) => rewrite(body, res), options);
    return (await Promise.all([whole(response), respond(res)]))[0];
  }

  describe.each([
    ['a plain function', (rewrite) => rewrite],
    ['an async function', later],
  ])('with %s', (_, timing) => {
    test('fixes the length and drops validators', async () => {
      const { text, headers } = await rewritten(timing(bracket), (res) => {
        res.writeHead(200, { ...validators, 'content-length': 4, 'x-kept': 'yes' });
        res.write('c3a9', 'hex');
        res.end(Buffer.from('ab'));
      });
      expect(text).toBe('[éab]');
      expect(headers).toMatchObject({ 'content-length': '6', 'x-kept': 'yes' });
      expect(Object.keys(validators).filter((name) => name in headers)).toEqual([]);
    });

    test.each([
      ['its argument', (body) => body],
      ['an equal string', String],
      ['nothing', (body) => void body.fill(0)],
    ])('keeps the validators when it returns %s', async (_, rewrite) => {
      const got = await rewritten(timing(rewrite), (res) => res.writeHead(200, validators).end('abc'));
      expect(got).toMatchObject({ text: 'abc', headers: validators });
    });

    test('notices a change made in place', async () => {
      const fill = (body) => body.fill('x');
      const { text, headers } = await rewritten(timing(fill), (res) => res.writeHead(200, validators).end('abc'));
      expect([text, headers.etag]).toEqual(['xxx', undefined]);
    });

    test('runs the callbacks of write and end, and copies a buffer that is used again', async () => {
      const { text } = await rewritten(timing(bracket), async (res) => {
        const buffer = Buffer.alloc(2);
        for (const letter of 'abc') await write(res, buffer.fill(letter));
        await new Promise((resolve) => res.end(resolve));
      });
      expect(text).toBe('[aabbcc]');
    });

    test('takes a pipeline that is larger than the stream buffers', async () => {
      const pieces = Array.from({ length: 50 }, () => Buffer.alloc(10_000));
      const count = (body) => String(body.length);
      expect((await rewritten(timing(count), (res) => pipeline(Readable.from(pieces), res))).text).toBe('500000');
    });

    test('fills an empty body, and empties a full one', async () => {
      expect((await rewritten(timing(bracket), (res) => res.end())).text).toBe('[]');
      const erase = () => '';
      const got = await rewritten(timing(erase), (res) => res.end('abc'));
      expect(got).toMatchObject({ text: '', headers: { 'content-length': '0' } });
    });

    test.each([
      ['throws', () => JSON.parse('{'), SyntaxError],
      ['returns no body', () => 42, TypeError],
    ])('sends an empty 500 and warns when it %s', async (_, rewrite, type) => {
      const warn = catchWarnings();
      const got = await rewritten(timing(rewrite), (res) => res.writeHead(200, { 'set-cookie': 'a=1' }).end('secret'));
      expect([got.status, got.text, got.headers['set-cookie']]).toEqual([500, '', undefined]);
      expect(warn.mock.calls).toEqual([[expect.any(type)]]);
    });

    test('stacks with taps and other rewrites, the last one added seeing the body first', async () => {
      const { res, response } = await exchange(protocol);
      const taps = [tapResponse(res)];
      for (const mark of ['1', '2']) {
        const append = (body) => body + mark;
        rewriteResponse(res, timing(append));
        taps.push(tapResponse(res));
      }
      res.write('a');
      res.end('b');
      expect(await whole(response)).toMatchObject({ text: 'ab21', headers: { 'content-length': '4' } });
      expect((await Promise.all(taps)).map(({ body }) => String(body))).toEqual(['ab21', 'ab2', 'ab']);
    });
  });

  const cookies = ['a=1', 'b=2'];
  test.each([
    ['an object', [{ 'Set-Cookie': cookies, 'Content-Length': 1 }]],
    ['names and values in turn', [['Set-Cookie', 'a=1', 'Content-Length', '1', 'set-cookie', 'b=2']]],
    ['pairs', [[...cookies.map((cookie) => ['Set-Cookie', cookie]), ['Content-Length', '1']]]],
    ['a shared array, then one more', [['Set-Cookie', Object.freeze(['a=1']), 'Set-Cookie', 'b=2']]],
    ['an object after no message', [undefined, { 'set-cookie': cookies }]],
    ['an object after a message', ['Made', { 'set-cookie': cookies }]],
  ])('takes the headers of writeHead as %s', async (_, args) => {
    catchWarnings();
    const got = await rewritten(bracket, (res) => {
      res.setHeader('set-cookie', 'old=0');
      res.writeHead(201, ...args).end('a');
    });
    expect(got).toMatchObject({ status: 201, text: '[a]', headers: { 'set-cookie': cookies, 'content-length': '3' } });
    if (protocol === 'HTTP/1') expect(got.statusMessage).toBe(args[0] === 'Made' ? 'Made' : 'Created');
  });

  test('holds flushHeaders, and looks sent to the writer', async () => {
    const { text, headers } = await rewritten(later(bracket), (res) => {
      res.setHeader('content-length', 1);
      expect(res.headersSent).toBe(false);
      res.flushHeaders();
      expect([res.headersSent, res.writableEnded]).toEqual([true, false]);
      const code = protocol === 'HTTP/1' ? 'ERR_HTTP_HEADERS_SENT' : 'ERR_HTTP2_HEADERS_SENT';
      expect(() => res.writeHead(500)).toThrow(expect.objectContaining({ code }));
      expect(() => res.write(42)).toThrow(expect.objectContaining({ code: 'ERR_INVALID_ARG_TYPE' }));
      res.end('a');
      expect([res.headersSent, res.writableEnded]).toEqual([true, true]);
      return new Promise((resolve) => res.end(resolve));
    });
    expect([text, headers['content-length']]).toEqual(['[a]', '3']);
  });

  test('runs a hook on writeHead once, whether it was added before or after', async () => {
    const { res, response } = await exchange(protocol);
    const hook = (name) => {
      const { writeHead } = res;
      res.writeHead = (...args) => (res.appendHeader('x-hooks', name), writeHead.apply(res, args));
    };
    hook('before');
    rewriteResponse(res, bracket);
    hook('after');
    res.write('a');
    res.end('b');
    expect(await whole(response)).toMatchObject({ text: '[ab]', headers: { 'x-hooks': 'after, before' } });
  });

  test('keeps the status and headers that the function sets', async () => {
    const rewrite = (_, res) => {
      res.statusCode = 203;
      res.setHeader('etag', '"2"');
      return 'new';
    };
    const got = await rewritten(rewrite, (res) => res.writeHead(200, validators).end('old'));
    expect(got).toMatchObject({ status: 203, text: 'new', headers: { etag: '"2"' } });
  });

  test('keeps what an async function sets after it has waited, and gives a new status its own message', async () => {
    const rewrite = later((_, res) => {
      res.statusCode = 203;
      res.appendHeader('x-a', '2');
      return 'new';
    });
    const got = await rewritten(rewrite, (res) => res.writeHead(200, { 'x-a': '1' }).end('old'));
    expect(got).toMatchObject({ status: 203, text: 'new', headers: { 'x-a': '1, 2' } });
    if (protocol === 'HTTP/1') expect(got.statusMessage).toBe('Non-Authoritative Information');
  });

  test.each([
    ['a plain function', bracket],
    ['an async function', later(bracket)],
  ])('ignores a late status and refuses a late header, with %s', async (_, rewrite) => {
    const got = await rewritten(rewrite, (res) => {
      for (const send of ['write', 'end']) {
        res[send]('a');
        res.statusCode = 204;
        expect(() => res.setHeader('x-late', '1')).toThrow(/after they are sent|already been initiated/);
      }
    });
    expect([got.status, got.text, got.headers['x-late']]).toEqual([200, '[aa]', undefined]);
  });

  test('sends an unchanged body under its own length, whatever was set while the function ran', async () => {
    const rewrite = later((_, res) => void res.setHeader('content-length', 1));
    expect((await rewritten(rewrite, (res) => res.end('abc'))).text).toBe('abc');
  });

  test('sends no trailer of the original when the function fails', async () => {
    catchWarnings();
    const got = await rewritten(
      () => Promise.reject(new Error('failed')),
      (res) => (res.write('a'), res.addTrailers({ 'x-secret': '1' }), res.end()),
    );
    expect([got.status, got.trailers['x-secret']]).toEqual([500, undefined]);
  });

  test('sends a head that was flushed when the timeout passes', async () => {
    const { res, response } = await exchange(protocol);
    rewriteResponse(res, bracket, { timeout: 1 });
    res.flushHeaders();
    expect((await response).status).toBe(200);
  });

  describe('with when', () => {
    const isHtml = (res) => res.getHeader('content-type') === 'text/html';
    const heads = {
      writeHead: (res, type) => res.writeHead(201, { 'content-type': type }),
      setHeader: (res, type) => ((res.statusCode = 201), res.setHeader('content-type', type)),
      'a hook on the head': (res, type) => {
        const { writeHead } = res;
        res.writeHead = () => writeHead.call(res, 201, { 'content-type': type });
      },
    };

    test.each(Object.keys(heads))('asks once, and shows it the head from %s', async (way) => {
      for (const [type, text] of [
        ['text/html', '[a]'],
        ['text/plain', 'a'],
      ]) {
        const statuses = [];
        const when = (res) => (statuses.push(res.statusCode), isHtml(res));
        const got = await rewritten(bracket, (res) => (heads[way](res, type), res.end('a')), { when });
        expect([got.status, got.text, statuses]).toEqual([201, text, [201]]);
      }
    });

    test('streams a response that it declines', async () => {
      const { res, response } = await exchange(protocol);
      rewriteResponse(res, bracket, { when: isHtml });
      res.write('first');
      expect(String(await once((await response).source, 'data'))).toBe('first');
    });

    test('does not hold what cannot be rewritten, even if it says yes', async () => {
      const got = await rewritten(bracket, (res) => res.writeHead(206).end('a'), { when: () => true });
      expect(got.text).toBe('a');
    });

    test('sends an empty 500 and warns when it throws', async () => {
      const warn = catchWarnings();
      const got = await rewritten(bracket, (res) => res.end('secret'), { when: () => JSON.parse('{') });
      expect([got.status, got.text, warn.mock.calls]).toEqual([500, '', [[expect.any(SyntaxError)]]]);
    });
  });

  test('keeps trailers, except a digest of the old body', async () => {
    const { text, trailers } = await rewritten(bracket, (res) => {
      res.write('a');
      res.addTrailers({ 'server-timing': 'db;dur=5', 'Content-Digest': 'x' });
      res.end();
    });
    expect([text, trailers['server-timing'], trailers['content-digest']]).toEqual(['[a]', 'db;dur=5', undefined]);
  });

  test('keeps the trailers of two calls as Node would', async () => {
    const respond = (res) => {
      res.write('a');
      res.addTrailers({ 'x-first': '1' });
      res.addTrailers({ 'x-second': '2' });
      res.end();
    };
    const { res, response } = await exchange(protocol);
    respond(res);
    expect((await rewritten(bracket, respond)).trailers).toEqual((await whole(response)).trailers);
  });

  describe.each([204, 205, 304])('when the function sets the status %i', (status) => {
    test.each([['new'], [undefined]])('and gives %s, sends no body and promises none', async (result) => {
      const rewrite = (_, res) => ((res.statusCode = status), result);
      const got = await rewritten(rewrite, (res) => res.writeHead(200, { 'content-length': 3 }).end('old'));
      expect([got.status, got.text, got.headers['content-length']]).toEqual([status, '', undefined]);
    });
  });

  test.each([
    ['HEAD', 'HEAD', 200, { 'content-length': '3' }, ''],
    ['204', 'GET', 204, {}, ''],
    ['304', 'GET', 304, {}, ''],
    ['a range', 'GET', 206, { 'content-range': 'bytes 0-2/9', 'content-length': '3' }, 'abc'],
    ['an unknown encoding', 'GET', 200, { 'content-encoding': 'gzip, br' }, 'abc'],
    ['a corrupt encoding', 'GET', 200, { 'content-encoding': 'gzip' }, 'abc'],
  ])('leaves %s alone', async (_, method, status, extra, text) => {
    const rewrite = vi.fn(bracket);
    const headers = { ...validators, ...extra };
    const got = await rewritten(rewrite, (res) => res.writeHead(status, headers).end(text), {}, { method });
    expect(got).toMatchObject({ status, headers, text });
    expect(rewrite).not.toHaveBeenCalled();
  });

  test.each([
    ['an event stream', { 'content-type': 'text/event-stream; charset=utf-8' }, {}],
    ['a declared length over the limit', { 'content-length': 2 ** 20 + 1 }, {}],
    ['a body that passes the limit', {}, { limit: 3 }],
    ['a body that outlasts the timeout', {}, { timeout: 1 }],
  ])('sends %s as it is written', async (_, headers, options) => {
    const { res, response } = await exchange(protocol);
    rewriteResponse(res, bracket, options);
    res.writeHead(200, headers).write('first');
    expect(String(await once((await response).source, 'data'))).toBe('first');
    expect(res.write(Buffer.alloc(300_000))).toBe(false);
    await once(res, 'drain');
  });

  test.each([
    [1, 'abcdef'],
    [3, 'abcdef'],
    [5, 'abcdef'],
    [6, '[abcdef]'],
  ])('with a limit of %i sends %s', async (limit, text) => {
    const respond = (res) => {
      res.setHeader('etag', '"1"');
      res.statusCode = 404;
      res.write('ab');
      res.write('cd');
      res.end('ef');
    };
    const got = await rewritten(bracket, respond, { limit });
    expect([got.status, got.text, got.headers.etag]).toEqual([404, text, limit < 6 ? '"1"' : undefined]);
  });

  describe.each([
    ['gzip', zlib.gzipSync],
    ['deflate', zlib.deflateSync],
    ['br', zlib.brotliCompressSync],
  ])('a %s body', (coding, compress) => {
    const plain = 'a'.repeat(1000);
    const encoded = compress(plain);
    const respond = (res) => res.writeHead(200, { 'content-encoding': coding }).end(encoded);

    test('is decoded for the function, and sent plain', async () => {
      const { text, headers } = await rewritten(bracket, respond);
      expect([text, headers['content-encoding']]).toEqual([`[${plain}]`, undefined]);
    });

    test('may be encoded again by the function', async () => {
      const rewrite = (body, res) => (res.setHeader('content-encoding', coding), compress(bracket(body)));
      const got = await rewritten(rewrite, respond);
      expect(got).toMatchObject({ body: compress(`[${plain}]`), headers: { 'content-encoding': coding } });
    });

    test.each([
      ['it does not change', (body) => body, {}],
      ['it decodes to more than the limit', bracket, { limit: 999 }],
      ['the function outlasts the timeout', () => new Promise(() => {}), { timeout: 20 }],
    ])('stays encoded when %s', async (_, rewrite, options) => {
      const got = await rewritten(rewrite, respond, options);
      expect(got).toMatchObject({ body: encoded, headers: { 'content-encoding': coding } });
    });
  });

  test.each(['before the call', 'while it is held', 'while the function runs'])(
    'bears a client that leaves %s',
    async (when) => {
      const warn = catchWarnings();
      const { res, abort } = await exchange(protocol);
      const leave = () => (abort(), once(res, 'close'));
      let left;
      const rewrite = vi.fn(() => (left = leave().then(() => 'late')));
      if (when === 'before the call') await leave();
      rewriteResponse(res, rewrite);
      res.write('a');
      if (when === 'while it is held') await leave();
      res.end('b');
      await left;
      await turns();
      expect(rewrite).toHaveBeenCalledTimes(when === 'while the function runs' ? 1 : 0);
      expect(warn).not.toHaveBeenCalled();
    },
  );

  test('answers a writer whose client has left as Node does', async () => {
    const seen = [];
    for (const isHeld of [false, true]) {
      const { res, abort } = await exchange(protocol);
      if (isHeld) rewriteResponse(res, String);
      res.write('a');
      abort();
      await once(res, 'close');
      const { code } = await write(res, 'b').catch((error) => error);
      expect(() => res.setHeader('x-late', '1')).toThrow(/after they are sent|already been initiated/);
      seen.push([code, res.headersSent, res.writableEnded, res.write('c')]);
    }
    expect(seen[1]).toEqual(seen[0]);
  });

  test('throws on bad arguments, and once the head is written', async () => {
    const { res, response } = await exchange(protocol);
    const code = (code) => expect.objectContaining({ code });
    expect(() => rewriteResponse({}, bracket)).toThrow(code('ERR_INVALID_ARG_TYPE'));
    expect(() => rewriteResponse(res, 'text')).toThrow(code('ERR_INVALID_ARG_TYPE'));
    expect(() => rewriteResponse(res, bracket, { limit: 0.5 })).toThrow(code('ERR_OUT_OF_RANGE'));
    expect(() => rewriteResponse(res, bracket, { when: true })).toThrow(code('ERR_INVALID_ARG_TYPE'));
    res.write('a');
    expect(() => rewriteResponse(res, bracket)).toThrow(code('ERR_SOCKPEEK_CLOSED'));
    res.end();
    expect(String(await readToEnd((await response).source))).toBe('a');
  });
});

describe('rewriteResponse on HTTP/2 alone', () => {
  test.each([
    ['drops a digest of the old body', bracket, undefined],
    ['keeps a digest of a body that stays', String, 'x'],
  ])('%s that was given to setTrailer', async (_, rewrite, digest) => {
    const { res, response } = await exchange('HTTP/2');
    rewriteResponse(res, rewrite);
    res.setTrailer('Content-Digest', 'x');
    res.setTrailer('x-kept', 'yes');
    res.end('a');
    const { trailers } = await whole(response);
    expect([trailers['content-digest'], trailers['x-kept']]).toEqual([digest, 'yes']);
  });

  test('does not hold a tunnel', async () => {
    const { server, address } = await serve('HTTP/2');
    server.on('connect', (_, res) => {
      rewriteResponse(res, bracket);
      res.write('first');
    });
    const session = http2.connect(`http://${address.host}:${address.port}`).on('error', () => {});
    onTestFinished(() => session.destroy());
    const stream = session.request({ ':method': 'CONNECT', ':authority': 'a.test:1' }).on('error', () => {});
    expect(String(await once(stream, 'data'))).toBe('first');
  });
});

describe('rewriteResponse on HTTP/1 alone', () => {
  test.each([[{}], [{ trailer: 'x-kept' }]])('keeps chunks that a proxy named, for trailers: %o', async (extra) => {
    const { res, response } = await exchange('HTTP/1');
    rewriteResponse(res, bracket);
    res.writeHead(200, { 'transfer-encoding': 'chunked', ...extra }).addTrailers({ 'x-kept': 'yes' });
    res.end('a');
    expect(await whole(response)).toMatchObject({ text: '[a]', trailers: { 'x-kept': 'yes' } });
  });

  test('replaces chunks with a length, and the connection serves the next request', async () => {
    const sockets = new Set();
    const { send } = await serve('HTTP/1', (req, res) => {
      sockets.add(req.socket);
      rewriteResponse(res, bracket);
      res.strictContentLength = true;
      res.writeHead(200, { 'transfer-encoding': 'chunked' }).end(req.url);
    });
    for (const path of ['/a', '/b']) {
      const { text, headers } = await send({ path });
      expect([text, headers['content-length'], headers['transfer-encoding']]).toEqual([`[${path}]`, '4', undefined]);
    }
    expect(sockets.size).toBe(1);
  });

  test('a write after the end is still an error', async () => {
    const { res, response } = await exchange('HTTP/1');
    rewriteResponse(res, later(bracket));
    res.end('a').write('b');
    expect(await once(res, 'error')).toMatchObject([{ code: 'ERR_STREAM_WRITE_AFTER_END' }]);
    expect((await whole(response)).text).toBe('[a]');
  });

  test('a head that Node refuses throws, and the next one is rewritten', async () => {
    const { res, response } = await exchange('HTTP/1');
    rewriteResponse(res, later(bracket));
    expect(() => res.writeHead(200, 'two\r\nlines')).toThrow(expect.objectContaining({ code: 'ERR_INVALID_CHAR' }));
    res.writeHead(500, 'Failed').end('a');
    expect(await whole(response)).toMatchObject({ status: 500, text: '[a]' });
  });

  test('an error from middleware beneath reaches the writer if it can, and else destroys the response', async () => {
    const failing = async (rewrite) => {
      const parts = await exchange('HTTP/1');
      parts.res.writeHead = () => JSON.parse('{');
      rewriteResponse(parts.res, rewrite);
      return parts;
    };
    const now = await failing(bracket);
    expect(() => now.res.end('a')).toThrow(SyntaxError);
    const { res, response } = await failing(later(bracket));
    res.end('a');
    await expect(response).rejects.toMatchObject({ code: 'ECONNRESET' });
    expect(res.errored).toBeInstanceOf(SyntaxError);
  });

  test('a server that closes while the function runs still sends the response', async () => {
    const client = await serve('HTTP/1');
    const { res, stream, response } = await arrive(client, { method: 'GET' });
    stream.end();
    await turns();
    rewriteResponse(res, later(bracket));
    res.end('a');
    client.server.close();
    expect((await whole(response)).text).toBe('[a]');
  });

  test.each([
    ['too many bytes', (res) => res.write('cd')],
    ['too few bytes', (res) => res.end()],
  ])('strictContentLength throws at %s', async (_, finish) => {
    const { res } = await exchange('HTTP/1');
    rewriteResponse(res, later(String));
    res.strictContentLength = true;
    res.writeHead(200, { 'content-length': 3 }).write('ab');
    expect(() => finish(res)).toThrow(expect.objectContaining({ code: 'ERR_HTTP_CONTENT_LENGTH_MISMATCH' }));
  });
});
