import { randomUUID } from 'node:crypto';
import { once } from 'node:events';
import net from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { onTestFinished } from 'vitest';

/** A name that no other test uses: a Unix socket, or on Windows a named pipe. */
export function uniquePath() {
  const name = `sockpeek-${randomUUID().slice(0, 13)}`;
  return process.platform === 'win32' ? `\\\\.\\pipe\\${name}` : join(tmpdir(), name);
}

/** Destroys the stream when the test ends. */
export function owned(stream) {
  onTestFinished(() => void stream.on('error', () => {}).destroy());
  return stream;
}

/** Listens on loopback until the test ends, and gives the options for `net.connect`. */
export async function listen(server, kind = 'tcp4') {
  const host = kind === 'tcp6' ? '::1' : '127.0.0.1';
  const accepted = [];
  server.on('connection', (socket) => accepted.push(socket));
  onTestFinished(() => {
    server.close();
    for (const socket of accepted) socket.on('error', () => {}).destroy();
  });
  await once(server.listen(kind === 'unix' ? { path: uniquePath() } : { host, port: 0 }), 'listening');
  return kind === 'unix' ? { path: server.address() } : { host, port: server.address().port };
}

/** Two ends of one connection. Unless `pauseOnConnect` is turned off, Node has not started to read `socket`. */
export async function socketPair({ kind = 'tcp4', ...options } = {}) {
  const server = net.createServer({ pauseOnConnect: true, allowHalfOpen: true, noDelay: true, ...options });
  const peer = owned(net.connect({ ...(await listen(server, kind)), allowHalfOpen: true, noDelay: true }));
  peer.on('error', () => {});
  const [[socket]] = await Promise.all([once(server, 'connection'), once(peer, 'connect')]);
  return { socket, peer };
}

/** Resolves once the bytes have been given to the kernel. */
export function write(stream, bytes) {
  return new Promise((resolve, reject) => stream.write(bytes, (error) => (error ? reject(error) : resolve())));
}

/** Everything up to `'end'`. Unlike `for await`, it leaves a duplex open for writing. */
export async function readToEnd(stream) {
  const chunks = [];
  stream.on('data', (chunk) => chunks.push(chunk)).resume();
  if (!stream.readableEnded) await once(stream, 'end');
  return Buffer.concat(chunks);
}

/** Lets the event loop go round, polling for I/O each time. */
export async function turns(count = 3) {
  for (let i = 0; i < count; i++) await new Promise((resolve) => setImmediate(resolve));
}

/** For a state that has no event: checks on every turn of the loop, for a bounded time. */
export async function until(condition) {
  const deadline = Date.now() + 30_000;
  while (!condition()) {
    if (Date.now() > deadline) throw new Error(`Never became true: ${condition}`);
    await turns(1);
  }
}
