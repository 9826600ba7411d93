import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import net from 'node:net';
import { Worker } from 'node:worker_threads';
import { expect, onTestFinished, test, vi } from 'vitest';
import { threadRefusal } from '../../lib/hand-off/thread-link.js';
import { readProxyHeader } from '../../lib/index.js';
import { forkReceiver } from '../hand-off/support/children.js';
import { sha256 } from '../peek/support.js';
import { listen, readToEnd, uniquePath } from '../support/sockets.js';
import { createMux } from './support/create-mux.js';
import {
  ask,
  askAndEnd,
  blockLoop,
  connect,
  deadUpstream,
  echoServer,
  forkUpstream,
  hungUp,
  say,
  SSH,
  startMux,
} from './support/mux.js';

test.each([
  ['an upstream', () => listen(echoServer())],
  ['a server', echoServer],
  ['a handler', () => (socket) => socket.pipe(socket)],
  ['a child', () => forkReceiver(['echo'])],
])('megabytes and a half-close reach %s behind targets that fail', async (_, makeLast) => {
  const gone = forkReceiver();
  gone.kill('SIGKILL');
  await once(gone, 'exit');
  const to = [{ ...(await deadUpstream()), proxyHeader: 2 }, gone, { path: uniquePath() }, await makeLast()];
  const { mux, address, failures } = await startMux({ allowHalfOpen: true, routes: [{ to }] });
  for (const size of [0, 3 << 20]) {
    const payload = Buffer.concat([Buffer.from(SSH), randomBytes(size)]);
    expect(sha256(await readToEnd(connect(address).end(payload)))).toBe(sha256(payload));
  }
  expect(failures).toEqual([]);
  expect(mux.stats.routed).toEqual([2]);
});

test('a worker thread takes a connection, and is passed over once it has ended', async () => {
  const source = "require('sockpeek').receiveSockets((socket, { protocol }) => socket.resume().end(protocol))";
  const thread = new Worker(source, { eval: true, execArgv: [] });
  onTestFinished(() => void thread.terminate());
  const options = { routes: [{ to: [thread, say('next')] }] };
  if (threadRefusal() !== undefined) {
    thread.on('error', () => {});
    return expect(() => createMux(options)).toThrow(expect.objectContaining({ code: 'ERR_SOCKPEEK_UNSUPPORTED' }));
  }
  const { address } = await startMux(options);
  expect(await ask(address, SSH)).toBe('ssh');
  await thread.terminate();
  expect(await ask(address, SSH)).toBe('next');
});

test('an upstream that never answers is given up after connectTimeout', async (context) => {
  context.skip(process.platform !== 'linux', 'only Linux leaves a connect to a full backlog unanswered');
  const { upstream } = await forkUpstream('stuck');
  for (let i = 0; i < 2; i++) await once(connect(upstream), 'connect');
  const to = [upstream, (socket) => say(`half-open: ${socket.allowHalfOpen}`)(socket)];
  expect(await ask((await startMux({ connectTimeout: 30, routes: [{ to }] })).address, SSH)).toBe('half-open: false');
});

test('an upstream that answered in time is not given up because the event loop was busy', async () => {
  const to = [await listen(echoServer()), say('standby')];
  const choose = () => (setImmediate(blockLoop, 150), to);
  expect(await askAndEnd((await startMux({ connectTimeout: 100, routes: [{ choose }] })).address, SSH)).toBe(SSH);
});

test('each upstream gets the header that it asks for', async () => {
  const upstream = net.createServer({ allowHalfOpen: true });
  const to = [
    { ...(await deadUpstream()), proxyHeader: 2 },
    { ...(await listen(upstream)), proxyHeader: 1 },
  ];
  connect((await startMux({ routes: [{ to }] })).address).end(SSH);
  const [socket] = await once(upstream, 'connection');
  expect(await readProxyHeader(socket)).toMatchObject({ version: 1 });
  expect(String(await readToEnd(socket))).toBe(SSH);
});

test('a server that is full or closed is passed over', async () => {
  const full = Object.assign(echoServer(), { maxConnections: 1 });
  const closed = net.createServer(say('closed'));
  const { address } = await startMux({ routes: [{ to: [full, closed, await listen(net.createServer(say('last')))] }] });
  await once(connect(address, SSH), 'data');
  expect(await ask(address, SSH)).toBe('closed');
  closed.close();
  expect(await ask(address, SSH)).toBe('last');
});

test('when all fail, the last failure is reported once', async () => {
  const { mux, address, nextFailure } = await startMux({
    routes: [{ to: [await deadUpstream(), { path: uniquePath() }] }],
  });
  await hungUp(connect(address, SSH));
  expect(await nextFailure()).toMatchObject({ reason: 'upstream', code: 'ENOENT' });
  expect(mux.stats).toMatchObject({ active: 0, routed: [0], errors: { upstream: 1 } });
});

test.each([
  [
    'an upstream that resets',
    () => listen(net.createServer((s) => s.once('data', () => s.resetAndDestroy()))),
    'relay',
  ],
  ['a handler that rejects', () => () => Promise.reject(new Error('mine')), 'handler'],
])('there is no second try after %s', async (_, makeFirst, reason) => {
  const second = vi.fn();
  const { address, nextFailure } = await startMux({ routes: [{ to: [await makeFirst(), second] }] });
  await hungUp(connect(address, SSH));
  expect(await nextFailure()).toMatchObject({ reason });
  expect(second).not.toHaveBeenCalled();
});
