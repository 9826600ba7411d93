import { once } from 'node:events';
import http from 'node:http';
import http2 from 'node:http2';
import https from 'node:https';
import net from 'node:net';
import tls from 'node:tls';
import { promisify } from 'node:util';
import express from 'express';
import Fastify from 'fastify';
import { Hono } from 'hono';
import Koa from 'koa';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { createMux } from '../mux/support/create-mux.js';
import { ask, bodyOf, connect, echoServer, get, hungUp, SSH, startMux } from '../mux/support/mux.js';
import { forkChild } from '../support/programs.js';
import { listen, owned, readToEnd, turns, until } from '../support/sockets.js';
import { credentials } from '../support/tls.js';

const close = (server) => promisify(server.close).call(server);
const dispose = (server) => server[Symbol.asyncDispose]();
const countOf = (server) => promisify(server.getConnections).call(server);

describe.each([
  ['close()', close],
  ['asyncDispose', dispose],
])("a target's %s", (_, stop) => {
  test.each([
    ['net', () => net.createServer()],
    ['HTTP', () => http.createServer()],
    ['HTTP/2', () => http2.createServer()],
    ['mux', () => createMux({ routes: [{ to: () => {} }] })],
  ])('gives no error on a %s server that has had no connection', async (_, make) => {
    const to = make();
    const closed = vi.fn();
    createMux({ routes: [{ to: to.on('close', closed) }] });
    await stop(to);
    expect(closed).toHaveBeenCalledOnce();
  });

  test.each([
    ['an HTTP server', () => http.createServer(), false],
    ['an HTTP server that also listens', () => http.createServer(), true],
    ['a net server', () => net.createServer((socket) => socket.resume()), false],
  ])('waits for a routed connection of %s', async (_, make, listens) => {
    const to = make();
    if (listens) await listen(to);
    const client = connect((await startMux({ routes: [{ to }] })).address, get());
    const [socket] = await once(to, 'connection');
    if (to instanceof http.Server) await once(to, 'request');
    expect(await countOf(to)).toBe(1);
    const stopped = vi.fn();
    const stopping = stop(to).then(stopped);
    await turns();
    expect(stopped).not.toHaveBeenCalled();
    socket.end('late');
    expect(String(await readToEnd(client))).toBe('late');
    client.end();
    await stopping;
    expect(await countOf(to)).toBe(0);
  });

  const overTls = (address) => owned(tls.connect({ ...address, ca: credentials.cert, servername: 'localhost' }));
  const overHttp2 = (scheme, { port }) =>
    owned(http2.connect(`${scheme}://127.0.0.1:${port}`, { rejectUnauthorized: false })).request();
  const sendGet = (client) => (client.write(get()), client);

  test.each([
    ['a TLS server', () => tls.createServer(credentials), overTls],
    ['an HTTPS server', () => https.createServer(credentials), (address) => sendGet(overTls(address))],
    ['an HTTP/2 server', () => http2.createServer(), (address) => overHttp2('http', address)],
    ['a secure HTTP/2 server', () => http2.createSecureServer(credentials), (address) => overHttp2('https', address)],
  ])('waits for the answer of %s', async (kind, make, open) => {
    const to = make();
    const client = open((await startMux({ routes: [{ to }] })).address);
    const reply = (await once(to, kind === 'a TLS server' ? 'secureConnection' : 'request')).at(-1);
    const stopped = vi.fn();
    const stopping = stop(to).then(stopped);
    await turns();
    expect(stopped).not.toHaveBeenCalled();
    reply.end('late');
    expect(String(await readToEnd(client))).toMatch(/late$/);
    client.end();
    await stopping;
  });
});

test("a child's close() ends an idle connection and spares a slow request, whoever read their openings", async () => {
  const child = forkChild(new URL('support/slow.js', import.meta.url));
  const { address } = await startMux({ silentAfter: 100, routes: [{ to: child }] });
  const [idle, slow, silent] = [
    connect(address, 'GET / HTTP/1.1\r\nHost: a\r\n\r\n'),
    connect(address, 'GET /wait HTTP/1.1\r\nHost: a\r\n\r\n'),
    connect(address),
  ];
  await Promise.all([once(idle, 'data'), once(child, 'message')]);
  child.send('close');
  // The silent client is closed when the time for a first request has run out.
  await Promise.all([hungUp(idle), hungUp(silent)]);
  child.send('answer');
  expect(bodyOf(await readToEnd(slow))).toBe('late');
});

test("a target emits no 'close' just because its last connection has ended", async () => {
  const closed = vi.fn();
  const to = http.createServer((_, res) => res.end()).on('close', closed);
  const { mux, address } = await startMux({ routes: [{ to }] });
  await ask(address, get());
  await until(() => mux.stats.active === 0).then(() => turns());
  expect(closed).not.toHaveBeenCalled();
});

test('a target that is closing or closed still serves, but waits only for the newcomers of the first second', async () => {
  const uptime = vi.spyOn(process, 'uptime').mockReturnValue(1);
  onTestFinished(() => uptime.mockRestore());
  const to = echoServer();
  const { address } = await startMux({ routes: [{ to }] });
  const served = (client = connect(address, SSH)) => once(client, 'data').then(() => client);
  const first = await served();
  const stopped = vi.fn();
  const closed = close(to).then(stopped);
  const soon = await served();
  uptime.mockReturnValue(3);
  await served();
  await once(first.end(), 'close').then(() => turns());
  expect(stopped).not.toHaveBeenCalled();
  soon.end();
  await closed;
  await served();
});

test("no request begins on a socket that a 'connection' listener destroys", async () => {
  const answer = vi.fn();
  const to = http.createServer(answer).on('connection', (socket) => socket.destroy());
  const { address } = await startMux({ routes: [{ protocol: 'http1', to }] });
  await hungUp(connect(address, get()));
  expect(answer).not.toHaveBeenCalled();
});

test("two copies of the package can share a target, and each closes only its own mux's connections", async () => {
  const other = await import(new URL('../../dist/index.js', import.meta.url).href);
  const to = http.createServer({ keepAliveTimeout: 0 }, (_, res) => res.end());
  const closed = vi.fn();
  const muxes = [createMux, other.createMux].map((create) => create({ routes: [{ to }] }));
  const clients = [];
  for (const mux of muxes) {
    clients.push(connect(await listen(mux), 'GET / HTTP/1.1\r\nHost: a\r\n\r\n'));
    await once(clients.at(-1), 'data');
  }
  await Promise.all([close(muxes[1]), hungUp(clients[1])]);
  await turns();
  expect(await countOf(to)).toBe(1);
  await Promise.all([close(to.on('close', closed)), hungUp(clients[0])]);
  await turns();
  expect(closed).toHaveBeenCalledOnce();
});

test('an HTTP target that is closed keeps no connection alive, unless it only closed a port of its own', async () => {
  for (const listens of [false, true]) {
    const to = http.createServer((_, res) => res.end());
    const { address } = await startMux({ routes: [{ to }] });
    if (listens) await listen(to);
    await close(to);
    const [response] = await once(connect(address, 'GET / HTTP/1.1\r\nHost: a\r\n\r\n'), 'data');
    expect(String(response)).toContain(`Connection: ${listens ? 'keep-alive' : 'close'}`);
  }
});

test.each([
  ['Express', express, 'http.createServer(app)'],
  ['an Express router', express.Router, 'http.createServer(app)'],
  ['Koa', () => new Koa(), 'http.createServer(app.callback())'],
  ['Fastify', Fastify, 'fastify.server'],
  ['Hono', () => new Hono(), 'createAdaptorServer(app)'],
])('%s is refused as a target, with what to pass', (_, make, advice) => {
  for (const to of [make(), [{ port: 1 }, make()]]) {
    const expected = { name: 'TypeError', code: 'ERR_INVALID_ARG_TYPE', message: expect.stringContaining(advice) };
    expect(() => createMux({ routes: [{ to }] })).toThrow(expect.objectContaining(expected));
  }
});

test('what the message says to pass for Fastify works', async () => {
  const fastify = Fastify().get('/', async () => 'ok');
  await fastify.ready();
  expect(bodyOf(await ask((await startMux({ routes: [{ to: fastify.server }] })).address, get()))).toBe('ok');
});
