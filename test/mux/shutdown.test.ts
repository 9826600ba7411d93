import { once } from 'node:events';
import http from 'node:http';
import http2 from 'node:http2';
import https from 'node:https';
import { Duplex, PassThrough } from 'node:stream';
import tls from 'node:tls';
import { describe, expect, test } from 'vitest';
import { listen, owned, readToEnd, turns, until } from '../support/sockets.js';
import { credentials } from '../support/tls.js';
import { createMux } from './support/create-mux.js';
import { ask, blockLoop, bodyOf, connect, echoServer, get, hungUp, SSH, startMux } from './support/mux.js';

const request = (path = '/') => `GET ${path} HTTP/1.1\r\nHost: a\r\n\r\n`;
const close = (server) => new Promise((resolve) => server.close(resolve));
/** Only the mux can end a connection to these servers. A request for /wait is left to the test. */
const options = { ...credentials, keepAliveTimeout: 0, allowHTTP1: true };
const answer = (req, res) => req.url === '/wait' || res.end('done');
const secure = (address) => owned(tls.connect({ ...address, ca: credentials.cert })).on('error', () => {});

async function idleClient(open) {
  const client = open();
  client.write(request());
  await once(client, 'data');
  return client;
}

async function busyClient(open, server) {
  const client = open();
  client.write(request('/wait'));
  return { client, res: (await once(server, 'request'))[1] };
}

function behindTls(to) {
  const inner = createMux({ routes: [{ protocol: 'http1', to }] });
  return tls.createServer(credentials, (socket) => inner.emit('connection', socket));
}

describe.each([
  ['HTTP', () => http.createServer(options, answer), connect, (server) => server],
  ['HTTPS', () => https.createServer(options, answer), secure, (server) => server],
  ['HTTP/1 of an HTTP/2 server', () => http2.createSecureServer(options, answer), secure, (server) => server],
  ['HTTP behind a TLS server and another mux', () => http.createServer(options, answer), secure, behindTls],
])('%s', (_, makeServer, dial, wrap) => {
  async function start() {
    const server = makeServer();
    const started = await startMux({ routes: [{ to: wrap(server) }] });
    return { ...started, server, open: () => dial(started.address) };
  }

  test('close() ends an idle connection, and a busy one after its response', async () => {
    const { mux, server, open, failures } = await start();
    const idle = await idleClient(open);
    const { client, res } = await busyClient(open, server);
    const order = [];
    const closed = close(mux).then((error) => order.push(error ?? 'closed'));
    await hungUp(idle);
    order.push('answered');
    res.end('late');
    expect(String(await readToEnd(client))).toMatch(/Connection: close\r\n.*late$/s);
    await closed;
    expect([order, failures]).toEqual([['answered', 'closed'], []]);
  });

  test('closeIdleConnections() spares a busy connection, and closeAllConnections() does not', async () => {
    const { mux, server, open } = await start();
    const idle = await idleClient(open);
    const { client, res } = await busyClient(open, server);
    mux.closeIdleConnections();
    await hungUp(idle);
    expect(res.socket.destroyed).toBe(false);
    mux.closeAllConnections();
    await hungUp(client);
    await idleClient(open);
  });
});

describe('close()', () => {
  async function start() {
    const server = http.createServer(options, answer);
    const started = await startMux({ timeout: Infinity, routes: [{ protocol: 'http1', to: server }] });
    return { ...started, server, open: () => connect(started.address) };
  }

  test("leaves alone the server's own connections and those of another mux", async () => {
    const { mux, server, open } = await start();
    const addresses = [await listen(server), (await startMux({ routes: [{ to: server }] })).address];
    const others = await Promise.all(addresses.map((address) => idleClient(() => connect(address))));
    await idleClient(open);
    await close(mux);
    for (const other of others) {
      other.write(request());
      expect(String((await once(other, 'data'))[0])).toContain('keep-alive');
    }
  });

  test('lets a response that has ended be written whole', async () => {
    const { mux, server, open } = await start();
    const { client, res } = await busyClient(open, server);
    res.end(Buffer.alloc(16 << 20, 'x'));
    const closed = close(mux);
    expect(bodyOf(await readToEnd(client))).toHaveLength(16 << 20);
    await closed;
  });

  test('answers every pipelined request that has begun', async () => {
    const { mux, server, open } = await start();
    const { client, res } = await busyClient(open, server);
    mux.close();
    client.write(request());
    await once(server, 'request');
    res.end('late');
    expect(String(await readToEnd(client))).toMatch(/keep-alive.*late.*Connection: close.*done$/s);
  });

  test('serves a client that had connected but not yet written', async () => {
    const { mux, open } = await start();
    const client = open();
    await Promise.all([once(client, 'connect'), until(() => mux.stats.undecided === 1)]);
    client.write(request());
    mux.close();
    expect(String(await readToEnd(client))).toMatch(/Connection: close\r\n.*done$/s);
  });

  test.each(['before', 'after'])('serves one whose request came while the event loop was busy %s it', async (when) => {
    const { mux, open } = await start();
    const client = open();
    await Promise.all([once(client, 'connect'), until(() => mux.stats.undecided === 1)]);
    await new Promise(setImmediate);
    client.write(request());
    if (when === 'before') blockLoop(300);
    mux.close();
    if (when === 'after') blockLoop(300);
    expect(String(await readToEnd(client))).toMatch(/done$/);
  });

  test("does not wait for the silent client whose 'connection' listener calls it", async () => {
    const { mux, open } = await start();
    const closed = once(mux, 'close');
    mux.once('connection', () => mux.close());
    await Promise.all([closed, hungUp(open())]);
  });

  test('does not wait for a client that sent a PROXY header and nothing more', async () => {
    const routes = [{ to: http.createServer({ headersTimeout: 0, requestTimeout: 0 }, answer) }];
    const { mux, address } = await startMux({ trustedProxies: ['127.0.0.1'], routes });
    const client = connect(address, 'PROXY UNKNOWN\r\n');
    await until(() => mux.stats.active === 1);
    await Promise.all([close(mux), hungUp(client)]);
  });

  test('does not cut off a slow request on a stream that is no socket', async () => {
    const { mux, server } = await start();
    const [inward, outward] = [new PassThrough(), new PassThrough()];
    mux.emit('connection', Duplex.from({ readable: inward, writable: outward }));
    inward.write(request('/wait'));
    const [, res] = await once(server, 'request');
    // This client is closed when the time for a first request has run out.
    const silent = connect((await startMux({ routes: [{ to: server }] })).address);
    await once(server, 'connection');
    mux.close();
    server.close();
    await hungUp(silent);
    res.end('late');
    expect(String(await readToEnd(outward))).toMatch(/late$/);
  });

  test.each([
    ['setHeader', (res) => res.setHeader('Connection', 'keep-alive')],
    ['writeHead', (res) => res.writeHead(200, { connection: 'Keep-Alive', 'content-length': 4 })],
  ])('overrules a keep-alive that the application gives to %s', async (_, keepAlive) => {
    const { mux, server, open } = await start();
    const { client, res } = await busyClient(open, server);
    mux.close();
    keepAlive(res).end('late');
    const response = String(await readToEnd(client));
    expect([response.match(/^connection:.*/gim), bodyOf(response)]).toEqual([['Connection: close'], 'late']);
  });

  test.each([http, https])('does not wait for a client that was routed at once and never speaks', async (module) => {
    const { mux, address } = await startMux({ routes: [{ to: module.createServer(options, answer) }] });
    const client = connect(address);
    await until(() => mux.stats.active === 1);
    await Promise.all([close(mux), hungUp(client)]);
  });

  test.each(['http', 'https'])('ends an HTTP/2 session over %s after its streams', async (scheme) => {
    const server = scheme === 'http' ? http2.createServer(answer) : http2.createSecureServer(options, answer);
    const { mux, address } = await startMux({ routes: [{ to: server }] });
    const session = owned(http2.connect(`${scheme}://127.0.0.1:${address.port}`, { ca: credentials.cert }));
    const stream = session.request({ ':path': '/wait' });
    const [, res] = await once(server, 'request');
    const closed = close(mux);
    await once(session, 'goaway');
    res.end('late');
    expect(String(await readToEnd(stream))).toBe('late');
    await closed;
  });

  test('serves the first stream of an HTTP/2 session that had just begun, and ends a session that has none', async () => {
    const server = http2.createServer(answer);
    const { mux, address } = await startMux({ routes: [{ to: server }] });
    const [prompt, unused] = [0, 1].map(() => owned(http2.connect(`http://127.0.0.1:${address.port}`)));
    await Promise.all([prompt, unused].map((session) => once(session, 'remoteSettings')));
    const ended = Promise.all([close(mux), once(unused, 'goaway')]);
    expect(String(await readToEnd(prompt.request()))).toBe('done');
    await ended;
  });

  test('is forgotten when the mux listens again', async () => {
    const { mux, server, open } = await start();
    await busyClient(open, server);
    mux.close();
    const client = connect(await listen(mux), request());
    expect(String((await once(client, 'data'))[0])).toContain('keep-alive');
  });
});

test('close() waits for relays and handlers, and closeAllConnections() ends them', async () => {
  const upstream = echoServer();
  const { mux, address, failures } = await startMux({
    routes: [
      { protocol: 'ssh', to: await listen(upstream) },
      { protocol: 'http1', to: (socket) => socket.pipe(socket) },
    ],
  });
  const clients = [connect(address, SSH), connect(address, get())];
  await Promise.all(clients.map((client) => once(client, 'data')));
  let isClosed = false;
  const closed = close(mux).then(() => (isClosed = true));
  mux.closeIdleConnections();
  await turns();
  expect([isClosed, mux.stats.active]).toEqual([false, 2]);
  mux.closeAllConnections();
  await Promise.all([closed, close(upstream), ...clients.map(hungUp)]);
  await turns();
  expect([mux.stats.active, failures]).toEqual([0, []]);
});

test("close() calls back only when a relay has ended on the upstream's side too", async () => {
  const { mux, address } = await startMux({ routes: [{ to: await listen(echoServer()) }] });
  const client = connect(address, SSH);
  await once(client, 'data');
  const active = new Promise((resolve) => mux.close(() => resolve(mux.stats.active)));
  client.end();
  expect(await active).toBe(0);
});

test('closeIdleConnections() reaches HTTPS over a stream that is no socket', async () => {
  const mux = createMux({ routes: [{ to: https.createServer(options, answer) }] });
  const [inward, outward] = [new PassThrough(), new PassThrough()];
  const stream = Duplex.from({ readable: inward, writable: outward });
  mux.emit('connection', stream);
  const socket = Duplex.from({ readable: outward, writable: inward }).on('error', () => {});
  await idleClient(() => secure({ socket, servername: 'localhost' }));
  await until(() => (mux.closeIdleConnections(), stream.destroyed));
});

test('closeAllConnections() ends undecided clients, and the mux goes on', async () => {
  const { mux, address, nextFailure } = await startMux({ routes: [{ host: 'a', to: http.createServer(answer) }] });
  const client = connect(address, 'GET /');
  await until(() => mux.stats.undecided === 1);
  mux.closeAllConnections();
  await hungUp(client);
  expect(await nextFailure()).toMatchObject({ reason: 'shutdown' });
  expect(bodyOf(await ask(address, get('a')))).toBe('done');
});
