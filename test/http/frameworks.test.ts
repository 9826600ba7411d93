import { readFileSync } from 'node:fs';
import http from 'node:http';
import { join } from 'node:path';
import { gzipSync } from 'node:zlib';
import { bodyParser } from '@koa/bodyparser';
import express from 'express';
import Fastify from 'fastify';
import Koa from 'koa';
import { describe, expect, test } from 'vitest';
import { peekBody, replaceBody, rewriteResponse, tapResponse } from '../../lib/index.js';
import { root } from '../support/programs.js';
import { listen, readToEnd, turns } from '../support/sockets.js';
import { clientOf, protocols, serve } from './support.js';

// Each runs `before(req, res)` as middleware, then its own JSON parser, and answers with what that parsed.
const apps = {
  Express(protocol, before) {
    const app = express();
    app.use((req, res, next) => before(req, res).then(() => next(), next));
    app.use(express.json({ limit: '1mb' }), (req, res) => res.json({ got: req.body }));
    return serve(protocol, app);
  },
  Koa(protocol, before) {
    const app = new Koa();
    app.use((ctx, next) => before(ctx.req, ctx.res).then(next));
    app.use(bodyParser()).use((ctx) => (ctx.body = { got: ctx.request.body }));
    return serve(protocol, app.callback());
  },
  async Fastify(protocol, before) {
    const app = Fastify({ http2: protocol === 'HTTP/2' });
    app.addHook('onRequest', (request, reply) => before(request.raw, reply.raw));
    app.post('/', async (request) => ({ got: request.body }));
    await app.ready();
    return clientOf(protocol, await listen(app.server));
  },
  /** A reverse proxy in front of Express, which pipes both ways and passes the headers on. */
  async 'a reverse proxy'(protocol, before) {
    const upstream = await apps.Express('HTTP/1', async () => {});
    return serve(protocol, async (req, res) => {
      await before(req, res);
      const headers = Object.fromEntries(Object.entries(req.headers).filter(([name]) => !name.startsWith(':')));
      const hop = http.request({ ...upstream.address, agent: false, method: req.method, headers }, (answer) => {
        const passed = Object.entries(answer.headers).filter(([name]) => !['connection', 'keep-alive'].includes(name));
        answer.pipe(res.writeHead(answer.statusCode, Object.fromEntries(passed)));
      });
      req.pipe(hop);
    });
  },
};

const json = { 'content-type': 'application/json' };
const small = JSON.stringify({ name: 'é' });
const large = JSON.stringify({ text: 'x'.repeat(500_000) });

// Express has no HTTP/2.
const stacks = Object.keys(apps).flatMap((name) => (name === 'Express' ? ['HTTP/1'] : protocols).map((p) => [name, p]));

describe.each(stacks)('%s on %s', (name, protocol) => {
  /** An HTTP/2 request needs a length, or these parsers take it for one with no body. */
  const post = ({ send }, body, headers = {}) =>
    protocol === 'HTTP/1'
      ? send({ body, headers: { ...json, ...headers } })
      : send({ body, headers: { ...json, ...headers, 'content-length': Buffer.byteLength([body].flat().join('')) } });

  test('gets the same bytes after the body was looked at, with no hang', async () => {
    const peeked = [];
    const taps = [];
    const app = await apps[name](protocol, async (req, res) => {
      taps.push(tapResponse(res));
      peeked.push(String(await peekBody(req)));
    });
    for (const body of [small, large, [large.slice(0, 9), large.slice(9)]]) {
      const sent = [body].flat().join('');
      const { text } = await post(app, body);
      expect(text === `{"got":${sent}}`).toBe(true);
      expect(peeked.pop() === sent).toBe(true);
      expect(String((await taps.pop()).body) === text).toBe(true);
    }
  });

  test('gets the whole body after a peek that hit its limit', async () => {
    const errors = [];
    const app = await apps[name](protocol, async (req) => {
      await peekBody(req, { limit: 1000 }).catch((error) => errors.push(error.code));
    });
    expect((await post(app, [large])).text === `{"got":${large}}`).toBe(true);
    expect(errors).toEqual(['ERR_SOCKPEEK_LIMIT']);
  });

  test('parses a replaced body by its new headers', async () => {
    const app = await apps[name](protocol, (req) => replaceBody(req, small));
    for (const body of ['not gzip', [large]]) {
      expect((await post(app, body, { 'content-encoding': 'gzip' })).text).toBe(`{"got":${small}}`);
    }
  });

  test('sends a rewritten response', async () => {
    const app = await apps[name](protocol, async (_, res) => {
      rewriteResponse(res, (body) => turns().then(() => `[${body}]`));
    });
    const { status, text, body, headers } = await post(app, small);
    expect([status, text]).toEqual([200, `[{"got":${small}}]`]);
    expect([headers['content-length'], headers.etag]).toEqual([String(body.length), undefined]);
  });
});

describe('Express', () => {
  const license = readFileSync(join(root, 'LICENSE'), 'latin1');
  const upper = (body) => body.toString('latin1').toUpperCase();
  const withStatic = (use) =>
    serve(
      'HTTP/1',
      express().use((_, res, next) => (use(res), next()), express.static(root)),
    );

  test('inflates a compressed body that was looked at', async () => {
    let peeked;
    const { send } = await apps.Express('HTTP/1', async (req) => (peeked = await peekBody(req)));
    const { text } = await send({ body: gzipSync(small), headers: { ...json, 'content-encoding': 'gzip' } });
    expect([text, peeked]).toEqual([`{"got":${small}}`, gzipSync(small)]);
  });

  test('shows a tap its static files', async () => {
    let tap;
    const { send } = await withStatic((res) => (tap = tapResponse(res)));
    expect((await send({ path: '/LICENSE' })).text).toBe(license);
    expect(await tap).toEqual({ body: Buffer.from(license), truncated: false });
  });

  test('has a static file rewritten, but not its HEAD, its ranges or its 304', async () => {
    const { send } = await withStatic((res) => rewriteResponse(res, upper));
    const path = '/LICENSE';
    const full = await send({ path });
    expect([full.text, full.headers.etag, full.headers['accept-ranges']]).toEqual([
      upper(license),
      undefined,
      undefined,
    ]);
    const { headers } = await send({ path, method: 'HEAD' });
    expect(headers['content-length']).toBe(String(license.length));
    expect(await send({ path, headers: { range: 'bytes=4-9' } })).toMatchObject({ text: license.slice(4, 10) });
    expect(await send({ path, headers: { 'if-none-match': headers.etag } })).toMatchObject({ status: 304 });
  });

  test('adds no 404 to a held response, and no error page to half of one', async () => {
    const app = express().set('env', 'test');
    app.use((_, res, next) => (rewriteResponse(res, (body) => turns(5).then(() => upper(body))), next()));
    app.get('/sent', (_, res, next) => (res.send('sent'), next()));
    app.get('/half', (_, res, next) => (res.write('half'), next(new Error('failed'))));
    const { send } = await serve('HTTP/1', app);
    expect(await send({ path: '/sent' })).toMatchObject({ status: 200, text: 'SENT' });
    await expect(send({ path: '/half' })).rejects.toMatchObject({ code: 'ECONNRESET' });
  });
});

test("all four calls work on the request and response of Fastify's inject", async () => {
  const app = Fastify();
  let tap;
  app.addHook('onRequest', async ({ raw: req }, { raw: res }) => {
    tap = tapResponse(res);
    rewriteResponse(res, (body) => `[${body}]`);
    await replaceBody(req, `[${await peekBody(req)}]`);
  });
  app.post('/', async (request) => request.body);
  expect((await app.inject({ method: 'POST', url: '/', headers: json, payload: '1' })).body).toBe('[[1]]');
  expect(String((await tap).body)).toBe('[[1]]');
});

test('a proxy that forwards rawHeaders frames a replaced body correctly', async () => {
  const upstream = await serve('HTTP/1', async (req, res) => res.end(await readToEnd(req)));
  const { send } = await serve('HTTP/1', async (req, res) => {
    await replaceBody(req, `${await peekBody(req)}, changed`);
    const options = { ...upstream.address, agent: false, method: 'POST', headers: req.rawHeaders };
    req.pipe(http.request(options, (answer) => answer.pipe(res)));
  });
  for (const body of ['sized', ['chun', 'ked']]) {
    expect((await send({ body })).text).toBe(`${[body].flat().join('')}, changed`);
  }
});
