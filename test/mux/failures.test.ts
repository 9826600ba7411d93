import { execFileSync } from 'node:child_process';
import { once } from 'node:events';
import http from 'node:http';
import net from 'node:net';
import { describe, expect, test, vi } from 'vitest';
import { listen, readToEnd, turns, uniquePath, write } from '../support/sockets.js';
import { forkReceiver, order } from '../hand-off/support/children.js';
import { createMux } from './support/create-mux.js';
import { ask, connect, deadUpstream, forkUpstream, get, hungUp, say, SSH, startMux } from './support/mux.js';

/**
 * A mux that sends SSH to `to`. `expectOnly` checks for exactly one failure, and that a connection that was open before
 * it, and a new one, are both served.
 */
async function muxTo(to, options = {}) {
  const routes = [
    { protocol: 'ssh', to },
    { host: 'bystander', to: (socket) => socket.pipe(socket) },
  ];
  const started = await startMux({ routes, ...options });
  const bystander = connect(started.address, get('bystander'));
  await once(bystander, 'readable');
  async function expectOnly(expected) {
    const failure = await started.nextFailure();
    expect(failure).toMatchObject(expected);
    expect(failure.socket.destroyed).toBe(true);
    expect(String(await readToEnd(bystander.end('!')))).toBe(`${get('bystander')}!`);
    expect(String(await readToEnd(connect(started.address).end(get('bystander'))))).toBe(get('bystander'));
    expect(started.failures).toHaveLength(1);
    return failure;
  }
  return { ...started, expectOnly };
}

/** A client that the mux has accepted, and that has sent `bytes`. */
async function accepted({ mux, address }, bytes) {
  const client = connect(address);
  await Promise.all([once(mux, 'connection'), write(client, bytes)]);
  return client;
}

test('a client that fits no route', async () => {
  const { address, expectOnly } = await muxTo(say(''));
  await hungUp(connect(address, get('elsewhere')));
  const { error, socket } = await expectOnly({ reason: 'no-route', code: 'ERR_SOCKPEEK_PROTOCOL' });
  expect(error.message).toBe('No route fits protocol "http1" for "elsewhere"');
  expect(socket.remoteAddress).toBe('127.0.0.1');
});

test('a client that stalls mid-way', async () => {
  const { address, expectOnly } = await muxTo(say(''), { timeout: 300 });
  await hungUp(connect(address, 'GET /'));
  await expectOnly({ reason: 'sniff', code: 'ERR_SOCKPEEK_TIMEOUT' });
});

test.each([
  ['', 'ERR_SOCKPEEK_CLOSED'],
  ['GET /', 'ERR_SOCKPEEK_UNEXPECTED_EOF'],
])('a client that ends after %j', async (bytes, code) => {
  const { address, expectOnly } = await muxTo(say(''));
  await hungUp(connect(address).end(bytes));
  await expectOnly({ reason: 'sniff', code });
});

test('a client that resets while undecided', async () => {
  const started = await muxTo(say(''));
  const client = await accepted(started, 'GET /');
  await turns();
  client.resetAndDestroy();
  await started.expectOnly({ reason: 'sniff', code: 'ECONNRESET' });
});

test('a matcher that never decides stops at the limit', async () => {
  const matchers = { never: (bytes) => bytes[0] === 0 && 'more' };
  const { address, expectOnly } = await muxTo(say(''), { matchers, limit: 1000 });
  await hungUp(connect(address, Buffer.alloc(2000)));
  await expectOnly({ reason: 'sniff', code: 'ERR_SOCKPEEK_LIMIT' });
});

const mine = new Error('mine');
function throwMine() {
  throw mine;
}

test('a matcher that throws', async () => {
  const { address, expectOnly } = await muxTo(say(''), { matchers: { bad: (bytes) => bytes[0] === 0 && throwMine() } });
  await hungUp(connect(address, '\0'));
  await expectOnly({ reason: 'sniff', error: mine });
});

test.each([
  ['a handler that throws', throwMine, mine],
  ['a handler that rejects', () => turns().then(throwMine), mine],
  ['a handler that rejects with no Error', () => Promise.reject(7), { cause: 7 }],
  ["a server whose 'connection' listener throws", net.createServer(throwMine), mine],
])('%s', async (_, to, error) => {
  const { address, expectOnly } = await muxTo(to);
  await hungUp(connect(address, SSH));
  await expectOnly({ reason: 'handler', error });
});

test("a client that resets on a handler with no 'error' listener", async () => {
  const { address, expectOnly } = await muxTo((socket) => socket.pipe(socket.on('data', () => {})));
  const client = connect(address, SSH);
  await once(client, 'data');
  client.resetAndDestroy();
  await expectOnly({ reason: 'socket', code: 'ECONNRESET' });
});

test('behind two muxes, the inner one reports it', async () => {
  const inner = createMux({ routes: [{ to: (socket) => socket.pipe(socket) }] });
  const { address, failures } = await startMux({ routes: [{ to: inner }] });
  const client = connect(address, SSH);
  await once(client, 'data');
  client.resetAndDestroy();
  expect(await once(inner, 'connectionError')).toMatchObject([{ code: 'ECONNRESET' }, {}, 'socket']);
  await turns();
  expect(failures).toEqual([]);
});

describe.skipIf(process.platform !== 'linux')('a client whose reset has taken its address away', () => {
  /** The event loop is held meanwhile, so the bytes and the reset are both there when the mux accepts. */
  function sendAndReset(address, text) {
    const script = `const client = net.connect(${JSON.stringify(address)}, () =>
      client.write(${JSON.stringify(text)}, () => client.resetAndDestroy()))`;
    execFileSync(process.execPath, ['-e', script]);
  }

  test("does not pass a server's blockList", async () => {
    const served = vi.fn();
    const to = Object.assign(net.createServer(served), { blockList: new net.BlockList() });
    to.blockList.addAddress('127.0.0.1');
    const { mux, address } = await startMux({ routes: [{ to }] });
    sendAndReset(address, SSH);
    const [socket] = await once(mux, 'connection');
    await new Promise((resolve) => socket.on('close', resolve));
    expect(served).not.toHaveBeenCalled();
  });

  test('is not taken for a direct client, when it may be a trusted proxy', async () => {
    const to = vi.fn();
    const { address, nextFailure } = await startMux({ trustedProxies: ['127.0.0.1'], routes: [{ to }] });
    sendAndReset(address, `PROXY TCP4 192.0.2.7 192.0.2.8 1 2\r\n${SSH}`);
    expect(await nextFailure()).toMatchObject({ reason: 'proxy-header', code: 'ERR_SOCKPEEK_CLOSED' });
    expect(to).not.toHaveBeenCalled();
  });

  test("is not relayed under a header that would give it the mux's own address", async () => {
    const served = vi.fn((socket) => socket.on('error', () => {}).resume());
    const to = { ...(await listen(net.createServer(served))), proxyHeader: 1 };
    const { address, nextFailure } = await startMux({ routes: [{ to }] });
    sendAndReset(address, SSH);
    expect(await nextFailure()).toMatchObject({ reason: 'relay', code: 'ERR_SOCKPEEK_CLOSED' });
    await turns();
    expect(served).not.toHaveBeenCalled();
  });
});

test("an error that the socket's new owner listens for is left to it", async () => {
  const server = http.createServer();
  const { address, failures } = await startMux({ routes: [{ to: server }] });
  const client = connect(address, get());
  await once(server, 'request');
  // Wine reports a reset as a clean end unless a read is pending.
  await turns();
  client.resetAndDestroy();
  expect((await once(server, 'clientError'))[0].code).toBe('ECONNRESET');
  await turns();
  expect(failures).toEqual([]);
});

test('an upstream that refuses', async () => {
  const { address, expectOnly } = await muxTo({ ...(await deadUpstream()), proxyHeader: 2 });
  await hungUp(connect(address, SSH));
  await expectOnly({ reason: 'upstream', code: 'ECONNREFUSED' });
});

test('an upstream path that is not there', async () => {
  const { address, expectOnly } = await muxTo({ path: uniquePath() });
  await hungUp(connect(address, SSH));
  await expectOnly({ reason: 'upstream', code: 'ENOENT' });
});

test('an upstream that never answers', async (context) => {
  context.skip(process.platform !== 'linux', 'only Linux leaves a connect to a full backlog unanswered');
  const { upstream } = await forkUpstream('stuck');
  for (let i = 0; i < 2; i++) await once(connect(upstream), 'connect');
  const { address, expectOnly } = await muxTo(upstream, { connectTimeout: 50 });
  await hungUp(connect(address, SSH));
  await expectOnly({ reason: 'upstream', code: 'ERR_SOCKPEEK_TIMEOUT' });
});

test('an upstream that is killed in mid-stream', async (context) => {
  context.skip(Boolean(process.env.SOCKPEEK_WINE), "Wine does not always close a killed process's sockets");
  const { child, upstream } = await forkUpstream('talk');
  const { address, expectOnly } = await muxTo(upstream);
  const client = connect(address, SSH);
  await once(client, 'data');
  child.kill('SIGKILL');
  await hungUp(client);
  client.write('anyone there?');
  await expectOnly({ reason: 'relay' });
});

test('a relay that idles', async () => {
  const { address, expectOnly } = await muxTo({
    ...(await listen(net.createServer((socket) => socket.on('error', () => {})))),
    idleTimeout: 30,
  });
  await hungUp(connect(address, SSH));
  await expectOnly({ reason: 'relay', code: 'ERR_SOCKPEEK_TIMEOUT' });
});

test('a child that is killed in mid-stream, and a client that comes after', async () => {
  const child = forkReceiver(['echo']);
  const { address, expectOnly } = await muxTo(child);
  const client = connect(address, SSH);
  await once(client, 'data');
  child.kill('SIGKILL');
  // Wine does not always close a killed process's sockets.
  await Promise.all([process.env.SOCKPEEK_WINE || hungUp(client), once(child, 'exit')]);
  await hungUp(connect(address, SSH));
  await expectOnly({ reason: 'child', code: 'ERR_SOCKPEEK_CLOSED' });
});

test('a child that is stuck', async () => {
  const child = forkReceiver(['echo']);
  await once(connect((await muxTo(child)).address, SSH), 'data');
  await order(child, 'block');
  const { address, expectOnly } = await muxTo(child, { connectTimeout: 50 });
  await hungUp(connect(address, SSH));
  await expectOnly({ reason: 'child', code: 'ERR_SOCKPEEK_TIMEOUT' });
});

test('undecided clients cannot lock a normal one out: the oldest makes way', async () => {
  const started = await startMux({ maxUndecided: 3, routes: [{ to: say('served') }] });
  const [slow, ports, evicted] = [[], [], []];
  for (let i = 0; i < 5; i++) {
    slow.push(await accepted(started, 'GET /'));
    ports.push(slow[i].localPort);
    if (i < 3) evicted.push(hungUp(slow[i]));
  }
  expect(await ask(started.address, SSH)).toBe('served');
  await Promise.all(evicted);
  expect(started.failures.map(({ reason, code, socket }) => [reason, code, socket.remotePort])).toEqual(
    ports.slice(0, 3).map((port) => ['evicted', 'ERR_SOCKPEEK_LIMIT', port]),
  );
  expect(String(await readToEnd(slow[3].end(get().slice(5))))).toBe('served');
});

test('close() does not wait for a silent or undecided client, and leaves routed ones alone', async () => {
  const started = await startMux({ timeout: Infinity, routes: [{ to: (socket) => socket.pipe(socket) }] });
  const routed = connect(started.address, SSH);
  await once(routed, 'readable');
  const undecided = [await accepted(started, ''), await accepted(started, 'GET /')];
  const closed = new Promise((resolve) => started.mux.close(resolve));
  await Promise.all(undecided.map(hungUp));
  expect(String(await readToEnd(routed.end('!')))).toBe(`${SSH}!`);
  expect(await closed).toBeUndefined();
  expect(started.failures).toMatchObject(Array(2).fill({ reason: 'shutdown', code: 'ERR_SOCKPEEK_CLOSED' }));
});

test('so does disposing of it, and a failure needs no listener', async () => {
  const mux = createMux({ timeout: Infinity, routes: [{ to: say('') }] });
  const client = await accepted({ mux, address: await listen(mux) }, '');
  await Promise.all([mux[Symbol.asyncDispose](), hungUp(client)]);
  expect(mux.listening).toBe(false);
});

test('a handler can close the mux and still answer', async () => {
  const { mux, address } = await startMux({ routes: [{ to: (socket) => (mux.close(), say('last')(socket)) }] });
  expect(await ask(address, SSH)).toBe('last');
});
