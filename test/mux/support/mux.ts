import { on, once } from 'node:events';
import http2 from 'node:http2';
import net from 'node:net';
import tls from 'node:tls';
import { Duplex } from 'node:stream';
import { onTestFinished } from 'vitest';
import { forkChild } from '../../support/programs.js';
import { listen, owned, readToEnd, socketPair } from '../../support/sockets.js';
import { credentials } from '../../support/tls.js';
import { createMux } from './create-mux.js';

export const SSH = 'SSH-2.0-test\r\n';
export const get = (host = 'localhost') => `GET / HTTP/1.1\r\nHost: ${host}\r\nConnection: close\r\n\r\n`;

/** Leaves the mux with no 'connection' listener, since one changes how it takes its connections. */
export async function listenAlone(mux, kind = 'tcp4') {
  const address = await listen(mux, kind);
  mux.removeListener('connection', mux.listeners('connection').at(-1));
  onTestFinished(() => mux.closeAllConnections());
  return address;
}

/** A listening mux. `failures` holds all it has reported, and `nextFailure` gives them one by one. */
export async function startMux(options, kind = 'tcp4') {
  const mux = createMux({ connectTimeout: 50_000, ...options });
  const failures = [];
  mux.on('connectionError', (error, socket, reason) => failures.push({ reason, code: error.code, error, socket }));
  const events = on(mux, 'connectionError');
  let taken = 0;
  const nextFailure = () => events.next().then(() => failures[taken++]);
  return { mux, address: await listenAlone(mux, kind), failures, nextFailure };
}

export function connect(address, bytes = undefined) {
  const client = owned(net.connect({ ...address, allowHalfOpen: true, noDelay: true })).on('error', () => {});
  if (bytes !== undefined) client.write(bytes);
  return client;
}

/** Sends the bytes, and gives all that comes back as text. */
export async function ask(address, bytes) {
  return String(await readToEnd(connect(address, bytes)));
}

/** Resolves once the other side has ended or reset. */
export function hungUp(client) {
  return new Promise((resolve) => client.on('end', resolve).on('close', resolve).resume());
}

/** A handler that answers with `text`. */
export const say = (text) => (socket) => void socket.resume().end(text);

/** The first bytes of a real TLS client. */
export async function clientHello(options) {
  const wire = new Duplex({ read() {}, write: (chunk) => process.nextTick(() => wire.emit('hello', chunk)) });
  owned(tls.connect({ socket: wire, ...options }));
  return (await once(wire, 'hello'))[0];
}

/** The body of a GET over TLS, on a connection that is already open. */
export async function httpsBody(socket) {
  const secure = owned(tls.connect({ socket, servername: 'localhost', ca: credentials.cert }));
  secure.write(get());
  return bodyOf(await readToEnd(secure));
}

export async function http2Body(socket, body = undefined) {
  const session = http2.connect('http://localhost', { createConnection: () => socket }).on('error', () => {});
  onTestFinished(() => session.destroy());
  return String(await readToEnd(session.request({ ':method': 'POST' }).end(body)));
}

export const bodyOf = (response) => String(response).split('\r\n\r\n')[1];

/** A server that sends back all that it is sent, and then ends. */
export const echoServer = () =>
  net.createServer({ allowHalfOpen: true }, (socket) => socket.on('error', () => {}).pipe(socket));

/** An upstream that refuses: a port that this test has bound, and does not listen on. */
export async function deadUpstream() {
  return { host: '127.0.0.1', port: (await socketPair()).peer.localPort };
}

/** Sends the bytes and ends, and gives all that comes back as text. */
export async function askAndEnd(address, bytes) {
  return String(await readToEnd(connect(address).end(bytes)));
}

/** Runs upstream.js. */
export async function forkUpstream(mode) {
  const child = forkChild(new URL('upstream.js', import.meta.url), [mode], {
    stdio: ['pipe', 'inherit', 'inherit', 'ipc'],
  });
  return { child, upstream: (await once(child, 'message'))[0] };
}

/** Keeps the event loop busy, so that timers fall due before I/O is next polled. */
export function blockLoop(milliseconds) {
  Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, milliseconds);
}
