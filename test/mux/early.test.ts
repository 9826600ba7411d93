import { once } from 'node:events';
import http from 'node:http';
import net from 'node:net';
import { describe, expect, test } from 'vitest';
import { matchMongoDb } from '../../lib/index.js';
import { listen, readToEnd, turns, until, write } from '../support/sockets.js';
import { ask, askAndEnd, clientHello, connect, echoServer, get, hungUp, say, SSH, startMux } from './support/mux.js';

const server = (text) => net.createServer(say(text));
/** No deadline can be what routes these clients. */
const patient = (routes, options = {}) => startMux({ timeout: Infinity, routes, ...options });

describe('a route is taken as soon as it is certain', () => {
  test('one plain route gives the banner of a server or an upstream at once', async () => {
    for (const to of [server('220 ready'), await listen(server('220 ready'))]) {
      expect(await ask((await patient([{ to }])).address, undefined)).toBe('220 ready');
    }
  });

  test('the catch-all does not wait once the routes before it are ruled out', async () => {
    const { address } = await patient([{ servername: 'a.test', to: server('tls') }, { to: server('rest') }]);
    expect(await ask(address, 'G')).toBe('rest');
  });

  test('a server for a protocol does not wait for the details', async () => {
    const { address } = await patient([
      { protocol: 'tls', to: server('tls') },
      { protocol: 'http1', to: server('http') },
    ]);
    expect(await ask(address, (await clientHello({})).subarray(0, 6))).toBe('tls');
    expect(await ask(address, 'GET / HTTP/1.1\r\n')).toBe('http');
  });

  test('but not while an earlier route can still fit, nor for a handler', async () => {
    const { mux, address } = await patient([
      { host: 'a.test', to: server('a') },
      { protocol: 'http1', to: (socket, sniffed) => say(sniffed.host)(socket) },
    ]);
    for (const [host, expected] of [
      ['a.test', 'a'],
      ['b.test', 'b.test'],
    ]) {
      const client = connect(address, get(host).slice(0, 20));
      await until(() => mux.stats.undecided === 1).then(() => turns());
      client.write(get(host).slice(20));
      expect(String(await readToEnd(client))).toBe(expected);
    }
  });

  test.each([
    ['a malformed header', 'GET / HTTP/1.1\r\n\0bad\r\n\r\n', '400'],
    ['a header over the limit', `GET / HTTP/1.1\r\nX: ${'x'.repeat(20_000)}`, '431'],
  ])("%s gets the HTTP server's own answer, however it was cut", async (_, request, status) => {
    const routes = [
      { protocol: 'unknown', to: say('unknown') },
      { protocol: 'http1', to: http.createServer() },
    ];
    const { address } = await patient(routes, { limit: 1000 });
    for (const cut of [0, 3, 16]) {
      const client = connect(address);
      await write(client, request.slice(0, cut)).then(() => turns());
      client.write(request.slice(cut));
      expect(String((await once(client, 'data'))[0]).split(' ')[1], `cut at ${cut}`).toBe(status);
    }
  });
});

describe.each([
  ["the route for 'unknown'", { protocol: 'unknown' }],
  ['the catch-all', {}],
])('%s gets every byte', (_, conditions) => {
  const routes = () => [
    { host: 'a.test', to: say('a') },
    { protocol: 'silent', to: say('silent') },
    { ...conditions, to: (socket, { protocol }) => (socket.write(`${protocol} `), socket.pipe(socket)) },
  ];

  test.each(['G', 'GET / HTTP/1.1\r\nHo'])('of a client that ends after %j', async (bytes) => {
    const { address, failures } = await patient(routes(), { allowHalfOpen: true });
    expect(await askAndEnd(address, bytes)).toBe(`unknown ${bytes}`);
    expect(failures).toEqual([]);
  });

  test('of a client that stalls', async () => {
    const { address } = await startMux({ timeout: 30, silentAfter: Infinity, allowHalfOpen: true, routes: routes() });
    const client = connect(address, 'HELO');
    await once(client, 'readable');
    expect(String(await readToEnd(client.end('!')))).toBe('unknown HELO!');
  });
});

test('a client that ends with no byte is no business of a handler', async () => {
  const { address, nextFailure } = await patient([{ to: say('served') }]);
  expect(await askAndEnd(address, '')).toBe('');
  expect(await nextFailure()).toMatchObject({ reason: 'sniff', code: 'ERR_SOCKPEEK_CLOSED' });
});

test('an opening over the limit goes on to a server, but never to a handler', async () => {
  const request = `GET /${'x'.repeat(200)}`;
  const muxTo = (to) => patient([{ host: 'a.test', to: say('a') }, { to }], { limit: 100 });
  expect(await askAndEnd((await muxTo(echoServer())).address, request)).toBe(request);
  const { address, nextFailure } = await muxTo(say('served'));
  await hungUp(connect(address, request));
  expect(await nextFailure()).toMatchObject({ reason: 'sniff', code: 'ERR_SOCKPEEK_LIMIT' });
});

test('a SOCKS greeting that could be the start of a MongoDB message does not wait for the timeout', async () => {
  const routes = [{ to: (socket, { protocol }) => say(protocol)(socket) }];
  const { address } = await patient(routes, { matchers: { mongodb: matchMongoDb } });
  expect(await ask(address, Buffer.of(5, 1, 0))).toBe('socks5');
});

test("a 'connection' listener can refuse a client that would be routed at once", async () => {
  const { mux, address } = await patient([{ to: server('served') }]);
  mux.on('connection', (socket) => socket.destroy());
  await hungUp(connect(address, SSH));
  expect(mux.stats).toMatchObject({ accepted: 1, routed: [0] });
});
