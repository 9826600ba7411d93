// Arguments, and streams that are not plain sockets fresh from a server.
import { getEventListeners, once } from 'node:events';
import http from 'node:http';
import net from 'node:net';
import { Duplex, duplexPair, PassThrough, Readable } from 'node:stream';
import tls from 'node:tls';
import { Minipass } from 'minipass';
import version4 from 'readable-stream';
import version2 from 'readable-stream-2';
import version3 from 'readable-stream-3';
import streamx from 'streamx';
import { expect, test, vi } from 'vitest';
import { relay } from '../../lib/relay/relay.js';
import { needsAddon } from '../support/addon.js';
import { listen, owned, readToEnd, socketPair, write } from '../support/sockets.js';
import { runScript } from '../support/programs.js';
import { credentials } from '../support/tls.js';
import { digest, flood, MIB, outcome, ping, start, twoPairs } from './support.js';

function memoryPair() {
  const [socket, peer] = duplexPair();
  return { socket, peer };
}

const stream = () => new PassThrough();
const onread = { buffer: Buffer.alloc(1), callback: () => true };

test.for([
  ['no stream', () => [undefined, stream()], 'ERR_INVALID_ARG_TYPE'],
  ['a stream that only reads', () => [stream(), Readable.from([])], 'ERR_INVALID_ARG_TYPE'],
  ['objects', () => [new PassThrough({ objectMode: true }), stream()], 'ERR_INVALID_ARG_VALUE'],
  ['decoded text', () => [stream(), stream().setEncoding('utf8')], 'ERR_INVALID_ARG_VALUE'],
  ['a socket with onread', () => [new net.Socket({ onread }), stream()], 'ERR_INVALID_ARG_VALUE'],
  ['one stream twice', () => Array(2).fill(stream()), 'ERR_INVALID_ARG_VALUE'],
  ['null options', () => [stream(), stream(), null], 'ERR_INVALID_ARG_TYPE'],
  ['a negative idleTimeout', () => [stream(), stream(), { idleTimeout: -1 }], 'ERR_OUT_OF_RANGE'],
  ['a timeout that is text', () => [stream(), stream(), { timeout: '1' }], 'ERR_INVALID_ARG_TYPE'],
])('rejects %s', async ([, args, code]) => {
  await expect(relay(...args())).rejects.toMatchObject({ code });
});

test('a signal that is already aborted leaves the sockets and their bytes for another call', async () => {
  const { client, a, b, server } = await twoPairs();
  client.end('kept');
  server.end();
  await expect(relay(a, b, { signal: AbortSignal.abort() })).rejects.toMatchObject({ code: 'ABORT_ERR' });
  const { signal } = new AbortController();
  expect(await relay(a, b, { signal })).toEqual({ aToB: 4, bToA: 0 });
  expect(getEventListeners(signal, 'abort')).toEqual([]);
});

test('refuses a socket that another relay has, and leaves that relay running', async () => {
  const { client, a, b, server } = await twoPairs();
  start(a, b);
  await expect(relay(stream(), b)).rejects.toMatchObject({ code: 'ERR_INVALID_ARG_VALUE' });
  await ping(client, server);
});

test.for([
  ['a socket and a stream in memory', socketPair],
  ['two streams in memory', memoryPair],
])('relays between %s', async ([, first]) => {
  const { client, a, b, server } = await twoPairs(first, memoryPair);
  const sent = flood.subarray(0, MIB);
  const done = start(a, b);
  server.pipe(server);
  client.end(sent);
  expect(digest(await readToEnd(client))).toBe(digest(sent));
  expect(await done).toEqual({ aToB: MIB, bToA: MIB });
});

test("a stream that is no socket is destroyed with the other's error, after the last bytes", async () => {
  const written = [];
  const slow = new Duplex({ read() {}, write: (chunk, _, next) => setImmediate(() => next(void written.push(chunk))) });
  const failing = new Duplex({ read() {}, write: (_, __, next) => next() });
  const error = new Error('broken');
  failing.push('one ');
  failing.push('two');
  failing.destroy(error);
  await expect(relay(failing, slow)).rejects.toBe(error);
  expect([written.join(''), slow.errored]).toEqual(['one two', error]);
});

test('gives up on the last bytes if the other side takes none', async () => {
  const stuck = new Duplex({ read() {}, write() {} });
  const failing = stream();
  failing.write('never taken');
  const done = start(failing, stuck);
  failing.destroy();
  await expect(done).rejects.toMatchObject({ code: 'ERR_SOCKPEEK_CLOSED' });
  expect(stuck.destroyed).toBe(true);
});

test('takes a socket that an async iterator has read from', async () => {
  const { client, a, b, server } = await twoPairs(socketPair, memoryPair);
  client.write('first');
  await a.iterator({ destroyOnReturn: false }).next();
  start(a, b);
  await ping(client, server);
});

async function echoAddress() {
  return listen(net.createServer({ allowHalfOpen: true }, (socket) => socket.pipe(socket)));
}

test('takes a socket that is connected only later', async () => {
  const { socket, peer } = await socketPair();
  const later = owned(new net.Socket());
  const done = start(socket, later);
  later.connect(await echoAddress());
  expect(String(await readToEnd(peer.end('hello')))).toBe('hello');
  expect(await done).toEqual({ aToB: 5, bToA: 5 });
});

test('takes a TLS socket before its handshake', async () => {
  const { socket, peer } = await socketPair();
  const echo = tls.createServer({ ...credentials, allowHalfOpen: true }, (secure) => secure.pipe(secure));
  const done = start(socket, owned(tls.connect({ ...(await listen(echo)), ca: credentials.cert })));
  expect(String(await readToEnd(peer.end('hello')))).toBe('hello');
  expect(await done).toEqual({ aToB: 5, bToA: 5 });
});

test('tunnels an HTTP/1 CONNECT', async () => {
  const upstream = await echoAddress();
  const proxy = http.createServer();
  const client = owned(net.connect(await listen(proxy)));
  client.write('CONNECT upstream:1 HTTP/1.1\r\nHost: upstream\r\n\r\nearly ');
  const [, socket, head] = await once(proxy, 'connect');
  socket.write('HTTP/1.1 200 OK\r\n\r\n');
  socket.unshift(head);
  const done = start(socket, owned(net.connect(upstream)));
  expect(String(await readToEnd(client.end('late')))).toBe('HTTP/1.1 200 OK\r\n\r\nearly late');
  expect(await done).toEqual({ aToB: 10, bToA: 10 });
});

test.for([
  ['a socket', socketPair],
  ['a stream in memory', memoryPair],
])('a Unix peer that closes with bytes unread fails a relay to %s', async ([, second], context) => {
  context.skip(process.platform !== 'linux', 'Only Linux reports that as an error');
  needsAddon(context);
  const listener = net.createServer({ pauseOnConnect: true });
  const a = owned(net.connect(await listen(listener, 'unix')).pause());
  const [[peer], { socket: b, peer: far }] = await Promise.all([once(listener, 'connection'), second()]);
  await Promise.all([write(a, 'never read'), write(peer, 'half an answer')]);
  await once(peer.destroy(), 'close');
  const done = start(a, b, { idleTimeout: 5000 });
  const [bytes] = await once(far, 'data');
  far.on('error', () => {});
  expect(String(bytes)).toBe('half an answer');
  await expect(done).rejects.toMatchObject({ code: 'ECONNRESET' });
});

/** Each gives back what is written to it. */
const echoes = {
  'readable-stream 2': () => new version2.PassThrough(),
  'readable-stream 3': () => new version3.PassThrough(),
  'readable-stream 4': () => new version4.PassThrough(),
  streamx: () => new streamx.PassThrough(),
  minipass: () => new Minipass(),
};

async function expectEcho(echo) {
  const { socket, peer } = await socketPair();
  const sent = flood.subarray(0, MIB);
  const done = start(socket, echo);
  expect(digest(await readToEnd(peer.end(sent)))).toBe(digest(sent));
  expect(await done).toEqual({ aToB: MIB, bToA: MIB });
}

test('relays a stream of readable-stream 4', () => expectEcho(echoes['readable-stream 4']()));

test('a stream of readable-stream 4 that fails resets the socket, after its last bytes', async () => {
  const { socket, peer } = await socketPair();
  const error = new Error('broken');
  const failing = new version4.Duplex({ read() {}, write: (_, __, next) => next() });
  failing.push('last words');
  const done = start(socket, failing);
  failing.destroy(error);
  expect(await outcome(peer)).toEqual({ bytes: Buffer.from('last words'), how: 'ECONNRESET' });
  await expect(done).rejects.toBe(error);
});

test.for(['readable-stream 2', 'readable-stream 3', 'streamx', 'minipass'])(
  'refuses a stream of %s untouched, with advice that works',
  async (family) => {
    const echo = echoes[family]();
    const refusal = {
      name: 'TypeError',
      code: 'ERR_INVALID_ARG_TYPE',
      message: expect.stringContaining('duplexPair()'),
    };
    await expect(relay(echo, stream())).rejects.toMatchObject(refusal);
    await expect(relay(stream(), echo)).rejects.toMatchObject(refusal);
    const [ours, theirs] = duplexPair();
    echo.pipe(theirs);
    theirs.pipe(echo);
    await expectEcho(ours);
  },
);

test.for([
  ['sockets', socketPair],
  ['streams in memory', memoryPair],
])('another copy of the package refuses %s that are being relayed', async ([, pair]) => {
  const { client, a, b, server } = await twoPairs(pair);
  start(a, b);
  vi.resetModules();
  const other = await import('../../lib/relay/relay.js');
  expect(other.relay).not.toBe(relay);
  await expect(other.relay(a, stream())).rejects.toMatchObject({ code: 'ERR_INVALID_ARG_VALUE' });
  await ping(client, server);
});

test.for(['timeout', 'idleTimeout'])('its %s fires on TLS over streams in memory', async (option) => {
  const script = `
    import { PassThrough } from 'node:stream';
    import { TLSSocket } from 'node:tls';
    import { relay } from 'sockpeek';
    const secure = () => new TLSSocket(new PassThrough(), { isServer: true });
    console.log(await relay(secure(), secure(), { ${option}: 100 }).catch((error) => error.code));`;
  expect(await runScript(script)).toMatchObject({ code: 0, stdout: 'ERR_SOCKPEEK_TIMEOUT\n' });
});
