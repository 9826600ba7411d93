import { createHash } from 'node:crypto';
import { once } from 'node:events';
import http2 from 'node:http2';
import { gunzipSync, gzipSync } from 'node:zlib';
import { describe, expect, onTestFinished, test } from 'vitest';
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

const hash = (algorithm, bytes) => createHash(algorithm).update(bytes).digest('base64');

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

  test('works the digests out again, drops those it cannot, and keeps the rest', async () => {
    const headers = {
      'Content-Encoding': 'br',
      'Content-MD5': 'x',
      Digest: 'SHA-256=x==,UNIXsum=30637, SHA=x',
      'Content-Digest': ['sha-512=:x:;note=1, crc32c=:x:', 'md5=:x:, sha-512=:x:'],
      'Repr-Digest': 'adler=:x:, constructor=:x:',
      'Content-Length': 3,
      'X-Kept': 'yes',
    };
    const { req, stream } = await started({ headers });
    stream.end('old');
    await replaceBody(req, 'newer');
    expectHeaders(req, {
      'content-encoding': undefined,
      'content-md5': hash('md5', 'newer'),
      digest: `SHA-256=${hash('sha256', 'newer')}, SHA=${hash('sha1', 'newer')}`,
      'content-digest': `sha-512=:${hash('sha512', 'newer')}:, md5=:${hash('md5', 'newer')}:`,
      'repr-digest': undefined,
      'content-length': '5',
      'x-kept': 'yes',
    });
  });

  test.each([
    ['a whole body', {}, true],
    ['a range', { 'content-range': 'bytes 0-2/9' }, false],
    ['several ranges', { 'content-type': 'multipart/byteranges; boundary=x' }, false],
  ])('keeps a digest of the representation only if it can be known: %s', async (_, extra, known) => {
    const headers = { 'content-digest': 'sha-256=:x:', 'repr-digest': 'sha-256=:x:', ...extra };
    const { req, stream } = await started({ headers });
    stream.end('old');
    await replaceBody(req, '{"hello": "world"}\n');
    // The example of RFC 9530.
    const digest = 'sha-256=:RK/0qy18MlBSVnWgjwz6lZEWjP/lF5HF9bvEF8FabDg=:';
    expectHeaders(req, { 'content-digest': digest, 'repr-digest': known ? digest : undefined, digest: undefined });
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

  test('gives the new bytes to a reader that is already listening, and to a peek that was made after it', async () => {
    const { req, stream } = await started();
    const calls = Promise.all([readToEnd(req), replaceBody(req, 'new'), peekBody(req)]);
    stream.end('much older');
    const [read, , peeked] = await calls;
    expect([read, peeked].map(String)).toEqual(['new', 'new']);
  });

  test('comes before a later peek when the head and body arrive together', async () => {
    const { send } = await serve(protocol, (req, res) => {
      void Promise.all([replaceBody(req, 'new'), peekBody(req)]).then(([, peeked]) => res.end(peeked));
    });
    expect((await send({ body: 'old' })).text).toBe('new');
  });

  test.each([
    ['a timeout', 'ERR_SOCKPEEK_TIMEOUT', () => ({ timeout: 5 })],
    ['an abort', 'ABORT_ERR', () => ({ signal: AbortSignal.timeout(5) })],
  ])('leaves the old body and its headers after %s', async (_, code, options) => {
    const headers = { 'content-length': '500003', 'content-md5': 'x', 'content-encoding': 'br' };
    const { req, stream } = await started({ headers });
    stream.write('old');
    await expect(replaceBody(req, 'new', options())).rejects.toMatchObject({ code });
    expectHeaders(req, headers);
    stream.end('x'.repeat(500_000));
    expect(String(await readToEnd(req)) === 'old'.padEnd(500_003, 'x')).toBe(true);
  });

  test('past its limit does not wait for the end of the old body, and keeps none of it', async () => {
    const { req, stream } = await started();
    stream.write('older');
    await replaceBody(req, 'new', { limit: 4 });
    const read = readToEnd(req);
    stream.end(Buffer.alloc(500_000));
    expect(String(await read)).toBe('new');
  });

  test('leaves a connection usable when a large body is replaced and never read', async () => {
    const { send } = await serve(protocol, (req, res) => void replaceBody(req, 'new').then(() => res.end('ok')));
    for (let i = 0; i < 2; i++) expect((await send({ body: Buffer.alloc(3_000_000) })).text).toBe('ok');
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

describe.each([
  ['within the limit', {}],
  ['past the limit', { limit: 1 }],
])('replaceBody drops a digest that trails a body %s', (_, options) => {
  const trailers = { 'content-digest': 'sha-256=:x:', 'x-kept': 'yes' };

  async function check(req, stream) {
    stream.write('old');
    const replaced = replaceBody(req, 'new', options);
    if (options.limit) await replaced;
    stream.end();
    await replaced;
    expect(String(await readToEnd(req))).toBe('new');
    expectHeaders(req, { trailer: undefined });
    expect([req.rawTrailers, Object.entries(req.trailers)]).toEqual([['x-kept', 'yes'], [['x-kept', 'yes']]]);
  }

  test('on HTTP/1', async () => {
    const { req, stream } = await arrive(await serve('HTTP/1'), { headers: { trailer: 'Content-Digest' } });
    stream.addTrailers(trailers);
    await check(req, stream);
  });

  test('on HTTP/2', async () => {
    const { server, address } = await serve('HTTP/2');
    const session = http2.connect(`http://${address.host}:${address.port}`).on('error', () => {});
    onTestFinished(() => session.destroy());
    const stream = session.request({ ':method': 'POST' }, { waitForTrailers: true }).on('error', () => {});
    stream.on('wantTrailers', () => stream.sendTrailers(trailers));
    await check((await once(server, 'request'))[0], stream);
  });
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
