import { once } from 'node:events';
import http from 'node:http';
import http2 from 'node:http2';
import https from 'node:https';
import net from 'node:net';
import { describe, expect, test } from 'vitest';
import { encodeProxyHeader, readProxyHeader } from '../../lib/index.js';
import { hostPort, startHaproxy, startNginx } from '../support/proxies.js';
import { listen, readToEnd, turns, write } from '../support/sockets.js';
import { credentials } from '../support/tls.js';
import { forkReceiver } from '../hand-off/support/children.js';
import {
  ask,
  askAndEnd,
  bodyOf,
  connect,
  get,
  http2Body,
  httpsBody,
  hungUp,
  say,
  SSH,
  startMux,
} from './support/mux.js';

const source = { address: '192.0.2.7', port: 4711 };
const destination = { address: '198.51.100.1', port: 443 };
const header = (version = 1) => encodeProxyHeader({ version, source, destination });
const trustedProxies = ['127.0.0.1'];

const ends = (socket) => `${socket.remoteAddress}:${socket.remotePort} ${socket.localAddress}:${socket.localPort}`;
const PROXIED = '192.0.2.7:4711 198.51.100.1:443';

function webRoutes() {
  const answer = (req, res) => req.resume() && res.end(ends(req.socket));
  return [
    { protocol: 'http1', to: http.createServer(answer) },
    { protocol: 'http2', to: http2.createServer(answer) },
    { protocol: 'tls', to: https.createServer(credentials, answer) },
  ];
}

/** Answers with the peer's address, the header's command, and all the bytes that it was given. */
const tell = async (socket, _, header) =>
  socket.end(`${socket.remoteAddress} ${header?.command} ${await readToEnd(socket)}`);
const telling = (options, kind) => startMux({ allowHalfOpen: true, routes: [{ to: tell }], ...options }, kind);

async function afterHeader(address, bytes) {
  const client = connect(address);
  await write(client, bytes);
  return client;
}

describe.each([1, 2])('a version %i header', (version) => {
  test("then TLS, HTTP/1 or HTTP/2: the handler sees the client's address", async () => {
    const { address } = await startMux({ trustedProxies, routes: webRoutes() });
    expect(await httpsBody(await afterHeader(address, header(version)))).toBe(PROXIED);
    expect(await http2Body(await afterHeader(address, header(version)))).toBe(PROXIED);
    expect(bodyOf(await ask(address, Buffer.concat([header(version), Buffer.from(get())])))).toBe(PROXIED);
  });

  test('a byte at a time: none of it reaches the application', async () => {
    const client = connect((await telling({ trustedProxies })).address);
    for (const byte of header(version)) await write(client, Buffer.of(byte)).then(() => turns(1));
    expect(String(await readToEnd(client.end(SSH)))).toBe(`192.0.2.7 proxy ${SSH}`);
  });

  test('is sent upstream before the first byte, with the addresses of a header that came in', async () => {
    const upstream = net.createServer({ allowHalfOpen: true });
    const to = { ...(await listen(upstream)), proxyHeader: version };
    const { address } = await startMux({ trustedProxies, routes: [{ to }] });
    connect(address, header(3 - version)).end(SSH);
    const [socket] = await once(upstream, 'connection');
    expect(await readProxyHeader(socket)).toMatchObject({ version, source, destination });
    expect(String(await readToEnd(socket))).toBe(SSH);
  });

  test('sent upstream is understood by HAProxy', async (context) => {
    const behind = await startMux({ trustedProxies, routes: webRoutes() });
    const haproxy = await startHaproxy(context, { bind: 'accept-proxy', to: behind.address, server: 'send-proxy' });
    const { address } = await startMux({ routes: [{ to: { ...haproxy, proxyHeader: version } }] });
    const client = await afterHeader(address, '');
    const expected = `127.0.0.1:${client.localPort} 127.0.0.1:${address.port}`;
    expect(await httpsBody(client)).toBe(expected);
  });

  test('sent upstream is understood by nginx', async (context) => {
    const body =
      'return "$proxy_protocol_addr:$proxy_protocol_port $proxy_protocol_server_addr:$proxy_protocol_server_port";';
    const to = { ...(await startNginx(context, { listen: 'proxy_protocol', body })), proxyHeader: version };
    const { address } = await startMux({ trustedProxies, silentAfter: 10, routes: [{ to }] });
    expect(await ask(address, header())).toBe(PROXIED);
  });
});

test.for([
  ['HAProxy, version 1', (context, to) => startHaproxy(context, { to, server: 'send-proxy' })],
  [
    'HAProxy, version 2',
    (context, to) => startHaproxy(context, { to, server: 'send-proxy-v2 proxy-v2-options crc32c' }),
  ],
  ['nginx', (context, to) => startNginx(context, { body: `proxy_pass ${hostPort(to)}; proxy_protocol on;` })],
])('behind %s, servers see the client', async ([, start], context) => {
  const front = await start(context, (await startMux({ trustedProxies, routes: webRoutes() })).address);
  const plain = (client) => (client.write(get()), readToEnd(client).then(bodyOf));
  for (const request of [httpsBody, http2Body, plain]) {
    const client = await afterHeader(front, '');
    const expected = `127.0.0.1:${client.localPort} 127.0.0.1:${front.port}`;
    expect(await request(client)).toBe(expected);
  }
});

test("an HTTPS server in a child sees the client's address", async () => {
  const to = forkReceiver(['https', JSON.stringify(credentials)]);
  const { address } = await startMux({ trustedProxies, routes: [{ to }] });
  expect(await httpsBody(await afterHeader(address, header(2)))).toBe('1.1 192.0.2.7');
});

test.each([[undefined], [[]], [['127.0.0.2', '10.0.0.0/8', '::1', 'unix']]])(
  'with trustedProxies %j, a header from 127.0.0.1 is ordinary bytes',
  async (trustedProxies) => {
    const { address } = await telling({ trustedProxies });
    expect(await askAndEnd(address, header())).toBe(`127.0.0.1 undefined ${header()}`);
  },
);

test.for([
  ['127.0.0.0/8', 'tcp4'],
  ['0.0.0.0/0', 'tcp4'],
  ['::1', 'tcp6'],
  ['::/64', 'tcp6'],
  ['unix', 'unix'],
])('%s is trusted over %s', async ([entry, kind]) => {
  const to = (socket) => socket.resume().end(socket.remoteAddress);
  const { address } = await startMux({ trustedProxies: [entry], routes: [{ to }] }, kind);
  expect(await ask(address, `${header()}${SSH}`)).toBe('192.0.2.7');
});

test('an IPv4 entry covers a peer that a dual-stack listener shows as IPv6', async () => {
  const { mux, address } = await telling({ trustedProxies });
  mux.prependListener('connection', (socket) => (socket._peername = { address: '::ffff:127.0.0.1', family: 'IPv6' }));
  expect(await askAndEnd(address, `${header()}${SSH}`)).toBe(`192.0.2.7 proxy ${SSH}`);
});

test("a header with no addresses leaves the proxy's own", async () => {
  const { address } = await telling({ trustedProxies });
  expect(await askAndEnd(address, `PROXY UNKNOWN\r\n${SSH}`)).toBe(`127.0.0.1 proxy ${SSH}`);
  const local = Buffer.concat([encodeProxyHeader({ command: 'local' }), Buffer.from(SSH)]);
  expect(await askAndEnd(address, local)).toBe(`127.0.0.1 local ${SSH}`);
});

test('only the first header is believed', async () => {
  const forged = 'PROXY TCP4 127.0.0.1 127.0.0.1 1 1\r\n';
  const { address } = await telling({ trustedProxies: ['0.0.0.0/0'] });
  expect(await askAndEnd(address, `${header()}${forged}`)).toBe(`192.0.2.7 proxy ${forged}`);
});

test.each([
  [get(), 'ERR_SOCKPEEK_PROTOCOL'],
  ['PROXY TCP4 nonsense\r\n', 'ERR_SOCKPEEK_PROTOCOL'],
  ['PROXY TCP4 ', 'ERR_SOCKPEEK_TIMEOUT'],
])('a trusted peer that starts with %j is closed', async (bytes, code) => {
  const { address, nextFailure } = await telling({ trustedProxies, timeout: 200 });
  await hungUp(connect(address, bytes));
  expect(await nextFailure()).toMatchObject({ reason: 'proxy-header', code });
});

test('a version 1 header of two families gives each end its own', async () => {
  const to = (socket) => say(`${ends(socket)} ${socket.remoteFamily} ${socket.localFamily}`)(socket);
  const { address } = await startMux({ trustedProxies, routes: [{ to }] });
  expect(await ask(address, `PROXY TCP6 2001:db8::7 192.0.2.8 1 2\r\n${SSH}`)).toBe(
    '2001:db8::7:1 192.0.2.8:2 IPv6 IPv4',
  );
});

describe('with requireProxyHeader: false, a trusted peer', () => {
  const optional = { trustedProxies, requireProxyHeader: false };

  test.each([1, 2])('is served with a version %i header', async (version) => {
    const bytes = Buffer.concat([header(version), Buffer.from(SSH)]);
    expect(await askAndEnd((await telling(optional)).address, bytes)).toBe(`192.0.2.7 proxy ${SSH}`);
  });

  test.each([SSH, 'POST / HTTP/1.0\r\n\r\n', 'PRO', '\r\n'])('is served with %j and no header', async (bytes) => {
    expect(await askAndEnd((await telling(optional)).address, bytes)).toBe(`127.0.0.1 undefined ${bytes}`);
  });

  test.each([
    [undefined, 'silent', { silentAfter: 20, timeout: Infinity }],
    ['PRO', 'unknown', { silentAfter: Infinity, timeout: 20 }],
  ])('that stalls after %j is %s', async (bytes, expected, deadlines) => {
    const routes = [{ to: (socket, { protocol }) => say(protocol)(socket) }];
    expect(await ask((await startMux({ ...optional, ...deadlines, routes })).address, bytes)).toBe(expected);
  });

  test('is closed if it starts a header that is wrong', async () => {
    const { address, nextFailure } = await telling(optional);
    await hungUp(connect(address, 'PROXY TCP4 nonsense\r\n'));
    expect(await nextFailure()).toMatchObject({ reason: 'proxy-header', code: 'ERR_SOCKPEEK_PROTOCOL' });
  });
});

test.each([true, false])('with forwardTlvs: %s, the upstream gets the TLVs or not', async (forwardTlvs) => {
  // Type 3 is a checksum, which readProxyHeader verifies.
  const tlvs = [
    { type: 0xea, value: Buffer.from('\x01vpce-0123') },
    { type: 3, value: Buffer.alloc(4) },
  ];
  const upstream = net.createServer({ allowHalfOpen: true });
  const to = { ...(await listen(upstream)), proxyHeader: 2, forwardTlvs };
  const { address } = await startMux({ trustedProxies, routes: [{ to }] });
  connect(address, encodeProxyHeader({ source, destination, tlvs })).end(SSH);
  const [socket] = await once(upstream, 'connection');
  expect(await readProxyHeader(socket)).toMatchObject({ source, tlvs: forwardTlvs ? [tlvs[0], { type: 3 }] : [] });
  expect(String(await readToEnd(socket))).toBe(SSH);
});
