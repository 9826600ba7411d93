import { gunzipSync, gzipSync } from 'node:zlib';
import { describe, expect, test } from 'vitest';
import { peekBody, replaceBody } from '../../lib/index.js';
import { readToEnd, turns, until } from '../support/sockets.js';
import { arrive, exchange, protocols, serve } from './support.js';

/** The values of a header in each form that the message offers. */
function forms(message, name) {
  const raw = message.rawHeaders.filter((_, i) => i % 2 === 1 && message.rawHeaders[i - 1].toLowerCase() === name);
  const joined = name in message.headers ? [message.headers[name]] : [];
  return [raw, joined, message.headersDistinct ? (message.headersDistinct[name] ?? []) : raw];
}

function expectHeaders(message, expected) {
  for (const [name, value] of Object.entries(expected)) {
    expect(forms(message, name), name).toEqual(Array(3).fill(value === undefined ? [] : [value]));
  }
}

describe.each(protocols)('replaceBody on %s', (protocol) => {
  const started = async (options) => arrive(await serve(protocol), options);

  describe.each(['unseen', 'peeked at', 'peeked at up to a limit'])('of a body that was %s', (state) => {
    test.each([
      ['nothing', '', 'né'],
      ['a few bytes', 'old', 'né'],
      ['3 MB', Buffer.alloc(3_000_000), 'né'],
      ['a few bytes, by nothing', 'old', ''],
      ['a few bytes, by 2 MB', 'old', 'x'.repeat(2_000_000)],
    ])('replaces %s', async (_, old, fresh) => {
      const client = await serve(protocol);
      // Twice, on one connection.
      for (let i = 0; i < 2; i++) {
        const { req, res, stream, response } = await arrive(client);
        stream.end(old);
        if (state !== 'unseen') await peekBody(req, { limit: state === 'peeked at' ? Infinity : 1 }).catch(() => {});
        await replaceBody(req, fresh);
        await turns();
        expectHeaders(req, { 'content-length': String(Buffer.byteLength(fresh)), 'transfer-encoding': undefined });
        expect(req.readableDidRead).toBe(false);
        expect(String(await peekBody(req, { limit: Infinity })) === fresh).toBe(true);
        expect(String(await readToEnd(req)) === fresh).toBe(true);
        res.end();
        await readToEnd((await response).source);
      }
    });
  });

  test('drops what described the old bytes, and keeps the rest', async () => {
    const stale = ['Content-Encoding', 'Content-MD5', 'Digest', 'Content-Digest', 'Repr-Digest'];
    const headers = { ...Object.fromEntries(stale.map((name) => [name, 'x'])), 'Content-Length': 3, 'X-Kept': 'yes' };
    const { req, stream } = await started({ headers });
    stream.end('old');
    await replaceBody(req, 'newer');
    expectHeaders(req, Object.fromEntries(stale.map((name) => [name.toLowerCase(), undefined])));
    expectHeaders(req, { 'content-length': '5', 'x-kept': 'yes' });
  });

  test('names the encoding that it is given, copies the bytes, and can be called again', async () => {
    const { req, stream } = await started();
    stream.end('old');
    await replaceBody(req, 'first');
    const bytes = gzipSync('second');
    const replaced = replaceBody(req, bytes, { contentEncoding: 'gzip' });
    bytes.fill(0);
    await replaced;
    expectHeaders(req, { 'content-encoding': 'gzip', 'content-length': String(bytes.length) });
    expect(String(gunzipSync(await readToEnd(req)))).toBe('second');
  });

  test('gives the new bytes to a reader that is already listening, and to a peek that waits', async () => {
    const { req, stream } = await started();
    const calls = Promise.all([readToEnd(req), peekBody(req), replaceBody(req, 'new')]);
    stream.end('old');
    expect((await calls).slice(0, 2).map(String)).toEqual(['new', 'new']);
  });

  test('leaves the new body in place after a timeout', async () => {
    const { req, stream } = await started();
    stream.write('old');
    await expect(replaceBody(req, 'new', { timeout: 5 })).rejects.toMatchObject({ code: 'ERR_SOCKPEEK_TIMEOUT' });
    stream.end(Buffer.alloc(500_000));
    expect(String(await readToEnd(req))).toBe('new');
  });

  test('gives UNEXPECTED_EOF when the client leaves before the old body has ended', async () => {
    const { req, abort } = await started();
    const replaced = replaceBody(req, 'new');
    abort();
    await expect(replaced).rejects.toMatchObject({ code: 'ERR_SOCKPEEK_UNEXPECTED_EOF' });
  });

  test('asks for a body that waits for 100 Continue', async () => {
    const headers = { expect: '100-continue' };
    const { req, stream } = await arrive(await serve(protocol), { headers }, 'checkContinue');
    stream.once('continue', () => stream.end('old'));
    await replaceBody(req, 'new');
    expect(String(await readToEnd(req))).toBe('new');
  });

  test('changes nothing when it refuses', async () => {
    const { req, stream } = await started({ headers: { 'content-length': 3 } });
    stream.end('old');
    await expect(replaceBody(req, 42)).rejects.toMatchObject({ code: 'ERR_INVALID_ARG_TYPE' });
    await expect(replaceBody(req, '', { contentEncoding: 'a\nb' })).rejects.toMatchObject({ code: 'ERR_INVALID_CHAR' });
    await expect(replaceBody(req, '', { signal: AbortSignal.abort() })).rejects.toMatchObject({ code: 'ABORT_ERR' });
    expect(String(await readToEnd(req))).toBe('old');
    await expect(replaceBody(req, '')).rejects.toMatchObject({ code: 'ERR_SOCKPEEK_CLOSED' });
    expectHeaders(req, { 'content-length': '3' });
  });
});

test('replaceBody drops a digest that comes as a trailer', async () => {
  const { req, stream } = await arrive(await serve('HTTP/1'), { headers: { trailer: 'Content-Digest' } });
  stream.addTrailers({ 'Content-Digest': 'x', 'X-Kept': 'yes' });
  stream.end('old');
  await replaceBody(req, 'new');
  expectHeaders(req, { trailer: undefined });
  expect([req.rawTrailers, { ...req.trailers }]).toEqual([['X-Kept', 'yes'], { 'x-kept': 'yes' }]);
});

test("replaceBody on a client's response also drops its validators", async () => {
  const { res, response } = await exchange('HTTP/1');
  res.writeHead(200, { etag: '"1"', 'last-modified': 'then' }).end(Buffer.alloc(500_000));
  const { source } = await response;
  await until(() => source.socket.isPaused());
  await replaceBody(source, 'new');
  expectHeaders(source, { etag: undefined, 'last-modified': undefined, 'content-length': '3' });
  expect(String(await readToEnd(source))).toBe('new');
});
