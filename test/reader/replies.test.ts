// Being done with what came in must not cut off what goes out.
import { once } from 'node:events';
import http from 'node:http';
import http2 from 'node:http2';
import { pipeline } from 'node:stream/promises';
import { createGzip, gunzipSync } from 'node:zlib';
import { expect, onTestFinished, test, vi } from 'vitest';
import { Reader, tee } from '../../lib/index.js';
import { runScript } from '../support/programs.js';
import { listen, readToEnd, socketPair, until } from '../support/sockets.js';

/** More than the kernel queues on a loopback connection. */
const LARGE = Buffer.alloc(24 * 1024 * 1024);

test('close lets a socket that was ended send the rest', async () => {
  const { socket, peer } = await socketPair();
  const reader = new Reader(socket);
  peer.write('get\n');
  await reader.readLine();
  socket.end(LARGE);
  const [, reply] = await Promise.all([reader.close(), readToEnd(peer)]);
  expect([reply.length, socket.closed]).toEqual([LARGE.length, true]);
});

test.for(['ended', 'not ended'])('a peer that does not read cannot keep open a socket that was %s', async (state) => {
  const { socket, peer } = await socketPair();
  peer.on('error', () => {}).pause();
  const reader = new Reader(socket);
  socket.write(LARGE);
  if (state === 'ended') socket.end();
  vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout'] });
  onTestFinished(() => vi.useRealTimers());
  const closing = reader.close();
  if (state === 'ended') await vi.advanceTimersByTimeAsync(30_000);
  await closing;
  expect(socket.closed).toBe(true);
});

test.for([
  ['toStream', (socket) => new Reader(socket).toStream()],
  ['tee', (socket) => tee(socket, () => {})],
])('the end of %s leaves a socket open for the reply', async ([, open]) => {
  const { socket, peer } = await socketPair();
  peer.end('ping');
  const [reply] = await Promise.all([readToEnd(peer), pipeline(open(socket), createGzip(), socket)]);
  expect(`${gunzipSync(reply)}`).toBe('ping');
});

test.for(['the socket', 'the reader'])('after the end of toStream, closing %s closes both', async (which) => {
  const { socket, peer } = await socketPair();
  const onClose = vi.fn();
  const reader = new Reader(socket, { onClose });
  peer.end('ping');
  await once(reader.toStream().resume(), 'close');
  expect([socket.destroyed, onClose.mock.calls.length]).toEqual([false, 0]);
  if (which === 'the socket') socket.end();
  else await reader.close();
  await until(() => onClose.mock.calls.length === 1 && socket.closed);
});

async function refuse(request, response) {
  const reader = new Reader(request, { limit: 4 });
  const { code } = await reader.readAll().catch((error) => error);
  await reader.close();
  response.writeHead(413).end(code);
}

test('a request that is closed part-way can be answered, and its connection used again', async () => {
  const server = http.createServer(refuse);
  const onConnection = vi.fn();
  const address = await listen(server.on('connection', onConnection));
  const agent = new http.Agent({ keepAlive: true, maxSockets: 1 });
  onTestFinished(() => agent.destroy());
  for (let i = 0; i < 2; i++) {
    const request = http.request({ ...address, method: 'POST', agent }).end(LARGE.subarray(0, 1e6));
    const [response] = await once(request, 'response');
    expect(`${await readToEnd(response)}`).toBe('ERR_SOCKPEEK_LIMIT');
  }
  expect(onConnection).toHaveBeenCalledTimes(1);
});

test('an HTTP/2 request that is closed part-way can be answered', async () => {
  const { host, port } = await listen(http2.createServer(refuse));
  const session = http2.connect(`http://${host}:${port}`).on('error', () => {});
  onTestFinished(() => session.destroy());
  const upload = session.request({ ':method': 'POST' }).end('too long');
  const [headers] = await once(upload, 'response');
  expect(headers[':status']).toBe(413);
});

test('tee does not end stdout', async () => {
  const { stdout } = await runScript(`
    import { tee } from 'sockpeek';
    await tee('copy ', process.stdout).toArray();
    process.stdout.write('after');
  `);
  expect(`${stdout}`).toBe('copy after');
});
