import { once } from 'node:events';
import net from 'node:net';
import { describe, expect, test } from 'vitest';
import { peek } from '../../lib/index.js';
import { needsAddon } from '../support/addon.js';
import { readToEnd, write } from '../support/sockets.js';
import { createMux } from './support/create-mux.js';
import { ask, clientHello, connect, get, say, SSH, startMux } from './support/mux.js';

test("RTSP goes to a route for 'unknown', and only without one to the HTTP server, which would answer it", async () => {
  const request = 'OPTIONS * RTSP/1.0\r\nHost: a\r\nConnection: close\r\n\r\n';
  const web = { protocol: 'http1', to: net.createServer(say('web')) };
  expect(await ask((await startMux({ routes: [web, { to: say('camera') }] })).address, request)).toBe('camera');
  expect(await ask((await startMux({ routes: [web] })).address, request)).toBe('web');
});

test('the first route that fits wins', async () => {
  const { address } = await startMux({
    routes: [
      { protocol: ['redis', 'ssh'], to: say('first') },
      { protocol: 'ssh', to: say('second') },
      { to: say('rest') },
    ],
  });
  expect([await ask(address, SSH), await ask(address, get()), await ask(address, '\xff\xff')]).toEqual([
    'first',
    'rest',
    'rest',
  ]);
});

describe('names', () => {
  const patterns = [['Exact.Example.Test.', 'other.test'], '*.example.test', '*'];
  const expectations = [
    ['exact.example.test', 0],
    ['EXACT.example.TEST.', 0],
    ['other.test', 0],
    ['a.example.test', 1],
    ['a.b.Example.test.', 1],
    ['example.test', 2],
    ['.example.test', 2],
    ['badexample.test', 2],
    ['a.example.test.evil.test', 2],
  ];
  const routesBy = (key) => [
    ...patterns.map((pattern, index) => ({ [key]: pattern, to: say(String(index)) })),
    { to: say('none') },
  ];

  test('a server name matches without regard to case or a trailing dot, with wildcards', async () => {
    const { address } = await startMux({ routes: routesBy('servername') });
    for (const [servername, index] of expectations) {
      expect(await ask(address, await clientHello({ servername })), servername).toBe(String(index));
    }
    expect(await ask(address, await clientHello({}))).toBe('none');
    expect(await ask(address, get('other.test'))).toBe('none');
  });

  test('so does an HTTP host, whatever its port', async () => {
    const { address } = await startMux({ routes: [{ host: '[::1]', to: say('v6') }, ...routesBy('host')] });
    for (const [host, index] of expectations) {
      expect([await ask(address, get(host)), await ask(address, get(`${host}:80`))], host).toEqual([
        String(index),
        String(index),
      ]);
    }
    expect([await ask(address, get('[::1]')), await ask(address, get('[::1]:80'))]).toEqual(['v6', 'v6']);
    expect(await ask(address, 'GET / HTTP/1.0\r\n\r\n')).toBe('none');
  });
});

test('a route fits only when all its conditions hold', async () => {
  const { address } = await startMux({
    routes: [
      { protocol: 'tls', servername: 'a.test', alpn: ['acme-tls/1', 'h2'], to: say('both') },
      { alpn: 'h2', to: say('alpn') },
      { to: say('rest') },
    ],
  });
  const route = async (servername, ALPNProtocols) => ask(address, await clientHello({ servername, ALPNProtocols }));
  expect(await route('a.test', ['http/1.1', 'h2'])).toBe('both');
  expect(await route('b.test', ['h2'])).toBe('alpn');
  expect(await route('a.test', ['http/1.1'])).toBe('rest');
});

test("a matcher's protocol can be routed, and the handler gets its details and every byte", async () => {
  const { address } = await startMux({
    matchers: { mine: (bytes) => bytes[0] === 0xf0 && (bytes.length < 2 ? 'more' : { version: bytes[1] }) },
    routes: [
      { protocol: 'mine', to: (socket, sniffed) => (socket.write(JSON.stringify(sniffed)), socket.pipe(socket)) },
    ],
  });
  const reply = await readToEnd(connect(address).end(Buffer.from([0xf0, 7])));
  expect(reply.toString('latin1')).toBe('{"version":7,"protocol":"mine"}\xf0\x07');
});

describe.each([{ timeout: 30 }, { silentAfter: 30 }])('with %o', (options) => {
  test("a client that waits for the server's banner reaches the 'silent' route", async () => {
    const greet = (socket) => socket.on('data', (chunk) => socket.end(chunk)).write('220 ');
    const { address } = await startMux({ ...options, routes: [{ protocol: 'silent', to: greet }] });
    const client = connect(address);
    client.once('data', () => client.write('QUIT'));
    expect(String(await readToEnd(client))).toBe('220 QUIT');
  });
});

test('silentAfter does not hurry a client that has started', async () => {
  const routes = [
    { protocol: 'silent', to: say('silent') },
    { protocol: 'http1', to: say('http') },
  ];
  const { mux, address } = await startMux({ silentAfter: 200, routes });
  const slow = connect(address);
  await Promise.all([write(slow, get().slice(0, 5)), once(mux, 'connection')]);
  expect(await ask(address, undefined)).toBe('silent');
  expect(String(await readToEnd(slow.end(get().slice(5))))).toBe('http');
});

test('with pauseOnConnect a handler finds the bytes still in the kernel', async (context) => {
  needsAddon(context);
  async function to(socket) {
    await ask(address, get());
    socket.end(await peek(socket, SSH.length, { kernelOnly: true })).resume();
  }
  const { address } = await startMux({ pauseOnConnect: true, routes: [{ protocol: 'ssh', to }, { to: say('') }] });
  expect(await ask(address, SSH)).toBe(SSH);
});

describe('a wrong route or option throws when the mux is made', () => {
  const to = () => {};
  const [TYPE, VALUE, RANGE] = ['ERR_INVALID_ARG_TYPE', 'ERR_INVALID_ARG_VALUE', 'ERR_OUT_OF_RANGE'];
  const failing = (code, name) => expect.objectContaining({ code, message: expect.stringContaining(name) });

  test.each([
    [null, TYPE],
    [{}, TYPE],
    [{ to: 'localhost:80' }, TYPE],
    [{ to: new net.Socket() }, TYPE],
    [{ to: { host: 'a' } }, TYPE],
    [{ to: { port: '80' } }, TYPE],
    [{ to: { port: 0 } }, RANGE],
    [{ to: { port: 80, host: '' } }, VALUE],
    [{ to: { port: 80, path: '/a' } }, VALUE],
    [{ to: { port: 80, hostname: 'a' } }, VALUE],
    [{ to: { port: 80, proxyHeader: 3 } }, RANGE],
    [{ to: { port: 80, idleTimeout: -1 } }, RANGE],
    [{ to: { port: 80, forwardTlvs: true } }, VALUE],
    [{ to: { port: 80, proxyHeader: 2, forwardTlvs: 1 } }, TYPE],
    [{ to: [] }, VALUE],
    [{ to: [to, [to]] }, TYPE],
    [{ choose: {} }, TYPE],
    [{ to, choose: to }, VALUE],
    [{ to, serverName: 'a.test' }, VALUE],
    [{ to, protocol: 'http' }, VALUE],
    [{ to, protocol: [] }, VALUE],
    [{ to, protocol: 1 }, TYPE],
    [{ to, protocol: 'http1', servername: 'a.test' }, VALUE],
    [{ to, protocol: 'tls', host: 'a.test' }, VALUE],
    [{ to, alpn: 'h2', host: 'a.test' }, VALUE],
    [{ to, alpn: '' }, VALUE],
    [{ to, servername: /a/ }, TYPE],
    [{ to, servername: 'a.*.test' }, VALUE],
    [{ to, servername: '*a.test' }, VALUE],
    [{ to, servername: 'bücher.test' }, VALUE],
    [{ to, host: 'a.test:80' }, VALUE],
  ])('route %#', (route, code) => {
    expect(() => createMux({ routes: [{ to }, route] })).toThrow(failing(code, 'options.routes[1]'));
  });

  test.each([
    [{ routes: undefined }, TYPE],
    [{ routes: [] }, VALUE],
    [{ timeout: -1 }, RANGE],
    [{ silentAfter: '1' }, TYPE],
    [{ connectTimeout: NaN }, RANGE],
    [{ limit: 0 }, RANGE],
    [{ maxUndecided: 0 }, RANGE],
    [{ matchers: { mine: true } }, TYPE],
    [{ noDelay: 1 }, TYPE],
    [{ requireProxyHeader: 'no' }, TYPE],
    [{ trustProxy: [] }, VALUE],
    [{ trustedProxies: true }, TYPE],
    [{ trustedProxies: [1] }, TYPE],
    ...['localhost', '10.0.0.0/33', '::/129', '10.0.0.0/', '10.0.0.0/8/8'].map((a) => [{ trustedProxies: [a] }, VALUE]),
  ])('%j', (options, code) => {
    expect(() => createMux({ routes: [{ to }], ...options })).toThrow(failing(code, Object.keys(options)[0]));
  });

  test('no options', () => expect(() => createMux()).toThrow(failing(TYPE, 'options')));
});
