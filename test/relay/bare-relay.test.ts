// The relay that the mux uses for a connection that has no net.Socket.
import { AsyncLocalStorage } from 'node:async_hooks';
import dns from 'node:dns';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import net from 'node:net';
import { Worker } from 'node:worker_threads';
import { beforeEach, describe, expect, onTestFinished, test, vi } from 'vitest';
import { binding } from '../../lib/addon/binding.js';
import { spliceBinding } from '../../lib/addon/splice.js';
import { BareSocket } from '../../lib/internals/bare-socket.js';
import { relayBare } from '../../lib/relay/bare-relay.js';
import { needsAddon } from '../support/addon.js';
import { listen, owned, readToEnd, turns, uniquePath, until, write } from '../support/sockets.js';
import { digest, flood, MIB, outcome, ping } from './support.js';

beforeEach((context) => {
  context.skip(process.platform !== 'linux', 'Only Linux has bare descriptors');
  needsAddon(context);
});

const serverOptions = { allowHalfOpen: true, pauseOnConnect: true, noDelay: true };
const accept = async (server) => (await once(server, 'connection'))[0].on('error', () => {});

/** `client` is the far end of `bare`. */
async function barePair() {
  const server = net.createServer(serverOptions);
  const { host, port } = await listen(server);
  const bare = new BareSocket(spliceBinding().connectTcp(host, port), true);
  onTestFinished(() => bare.close());
  return { bare, client: await accept(server) };
}

async function send(client, bare, text) {
  await write(client, text);
  await until(() => binding().queued(bare.descriptor) === text.length);
}

/** `done` gives the arguments of the listener's last call, by name. */
function start(bare, address, options = {}, onEnded = () => {}) {
  let relay;
  const calls = [];
  const done = new Promise<Record<string, unknown>>((resolve) => {
    relay = relayBare(
      bare,
      address,
      { connectTimeout: 20_000, ...options },
      {
        onConnected: () => void calls.push('connected'),
        onUnreachable: (unreachable) => resolve({ unreachable }),
        onEnded(error, toUpstream, toClient) {
          calls.push('ended');
          onEnded();
          resolve({ error, toUpstream, toClient });
        },
      },
    );
  });
  return { relay, calls, done };
}

async function relayed(kind, options?, onEnded?) {
  const upstream = net.createServer(serverOptions);
  const [address, { bare, client }] = await Promise.all([listen(upstream, kind), barePair()]);
  const started = start(bare, address, options, () => onEnded(bare));
  const server = await accept(upstream);
  // The accept can come first, and a reset before the relay has seen its connection makes the upstream unreachable.
  await until(() => started.calls.includes('connected'));
  return { ...started, bare, client, server };
}

async function closedPort() {
  const gone = net.createServer();
  const address = await listen(gone);
  await once(gone.close(), 'close');
  return address;
}

describe.each(['tcp4', 'unix'])('to a %s upstream', (kind) => {
  const connect = (options?, onEnded = (bare) => void bare) => relayed(kind, options, onEnded);
  const cutOff = kind === 'unix' ? 'end' : 'ECONNRESET';

  test('carries both directions at once, after a header that it does not count', async () => {
    const header = flood.subarray(3, 70_000);
    const { bare, client, server, calls, done } = await connect({ header });
    const [up, down] = [flood.subarray(0, 9 * MIB), flood.subarray(7, 5 * MIB)];
    const received = await Promise.all([readToEnd(server.end(down)), readToEnd(client.end(up))]);
    expect(received.map(digest)).toEqual([Buffer.concat([header, up]), down].map(digest));
    expect(await done).toEqual({ error: undefined, toUpstream: up.length, toClient: down.length });
    expect([bare.state, calls]).toEqual(['closed', ['connected', 'ended']]);
  });

  test('lets the upstream speak first, and passes a half-close on', async () => {
    const { client, server, done } = await connect();
    await ping(server, client);
    server.end('banner');
    expect(String(await readToEnd(client))).toBe('banner');
    await ping(client, server);
    client.end('bye');
    expect(String(await readToEnd(server))).toBe('bye');
    expect(await done).toEqual({ error: undefined, toUpstream: 7, toClient: 10 });
  });

  test('passes a reset on, after the bytes that came before it', async () => {
    const { client, server, done } = await connect();
    const seen = outcome(server);
    client.write('last words');
    client.resetAndDestroy();
    expect(await seen).toEqual({ bytes: Buffer.from('last words'), how: cutOff });
    expect(await done).toMatchObject({ error: { code: 'ECONNRESET' }, toUpstream: 10 });
  });

  test('fails when an upstream that has closed is sent more', async () => {
    const { client, server, done } = await connect();
    server.destroy();
    await readToEnd(client);
    client.write(flood);
    expect((await done).error).toMatchObject({ code: expect.stringMatching(/^(EPIPE|ECONNRESET)$/) });
  });

  test('resets both sides on an abort, once', async () => {
    const { relay, client, server, calls, done } = await connect();
    await ping(client, server);
    const seen = Promise.all([outcome(client), outcome(server)]);
    const error = new Error('mine');
    relay.abort(error);
    relay.abort(new Error('again'));
    expect(calls).toEqual(['connected', 'ended']);
    expect(await done).toEqual({ error, toUpstream: 4, toClient: 0 });
    expect((await seen).map(({ how }) => how)).toEqual(['ECONNRESET', cutOff]);
  });
});

const connect = (options?, onEnded = (bare) => void bare) => relayed('tcp4', options, onEnded);

test("a slow client gets every byte that came before the upstream's reset", async () => {
  const { client, server, done } = await connect();
  const sent = flood.subarray(0, 30_000);
  await write(server, sent);
  server.resetAndDestroy();
  await turns();
  expect(await outcome(client)).toEqual({ bytes: sent, how: 'ECONNRESET' });
  expect(await done).toMatchObject({ error: { code: 'ECONNRESET', syscall: 'read' }, toClient: sent.length });
});

test.for([
  ['an end', (client) => client.end(), 'end', undefined],
  ['a reset', (client) => client.resetAndDestroy(), 'ECONNRESET', 'ECONNRESET'],
])('passes on %s that was all the client had sent before the connection', async ([, close, how, code]) => {
  const upstream = net.createServer(serverOptions);
  const [address, { bare, client }] = await Promise.all([listen(upstream), barePair()]);
  close(client);
  await until(() => binding().inspect(bare.descriptor) > 0);
  const { done } = start(bare, address);
  const server = await accept(upstream);
  expect((await outcome(server)).how).toBe(how);
  server.end();
  expect((await done).error?.code).toBe(code);
});

test('reports each of many relays that finish in one turn', async () => {
  const relays = await Promise.all(Array.from({ length: 5 }, () => connect()));
  relays.forEach(({ client, server }, i) => [client.end('x'.repeat(i)), server.end()]);
  expect(await Promise.all(relays.map(async ({ done }) => (await done).toUpstream))).toEqual([0, 1, 2, 3, 4]);
});

test('is not idle while bytes move, and gives up once they stop', async () => {
  const { client, server, calls, done } = await connect({ idleTimeout: 100 });
  for (const stop = Date.now() + 250; Date.now() < stop;) await ping(client, server);
  expect(calls).toEqual(['connected']);
  expect((await outcome(server)).how).toBe('ECONNRESET');
  expect((await done).error).toMatchObject({ code: 'ERR_SOCKPEEK_TIMEOUT' });
});

test('resets the upstream when someone else closes the client', async () => {
  const { bare, client, server, done } = await connect();
  await ping(client, server);
  bare.close();
  expect((await outcome(server)).how).toBe('ECONNRESET');
  expect(await done).toMatchObject({ error: { code: 'ERR_SOCKPEEK_CLOSED' }, toUpstream: 4 });
});

test('lets the listener take the client as a socket after a failure, in the context of the call', async () => {
  const storage = new AsyncLocalStorage();
  onTestFinished(() => storage.disable());
  let seen;
  const take = (bare) => (seen = [storage.getStore(), owned(bare.toSocket(true)).remotePort]);
  const { client, server, done } = await storage.run('mine', () => connect({}, take));
  server.resetAndDestroy();
  await done;
  expect(seen).toEqual(['mine', client.localPort]);
});

test('its descriptor for the upstream is closed on exec', async () => {
  const descriptor = spliceBinding().connectTcp('127.0.0.1', (await listen(net.createServer())).port);
  onTestFinished(() => new BareSocket(descriptor, true).close());
  const flags = /flags:\s*(\d+)/.exec(readFileSync(`/proc/self/fdinfo/${descriptor}`, 'latin1'))[1];
  expect(parseInt(flags, 8) & 0o2000000).not.toBe(0);
});

describe('connects as net.connect does', () => {
  /** Gives `upstream.test` these addresses, for this test. */
  function resolveTo(...addresses) {
    const all = addresses.map((address) => ({ address, family: address.includes(':') ? 6 : 4 }));
    const real = dns.lookup;
    const lookup = vi.spyOn(dns, 'lookup').mockImplementation((host, options, callback) => {
      if (host !== 'upstream.test') real(host, options, callback);
      else if (all.length === 0) setImmediate(callback, Object.assign(new Error(host), { code: 'ENOTFOUND' }));
      else setImmediate(callback, null, ...(options.all ? [all] : [all[0].address, all[0].family]));
    });
    onTestFinished(() => lookup.mockRestore());
    return lookup;
  }

  const shape = (error) => ({
    ...error,
    name: error.name,
    message: error.message.replace(/ - Local .*/, ''),
    errors: error.errors?.map(shape),
  });

  async function expectSameFailure(address) {
    const { bare, client } = await barePair();
    await send(client, bare, 'kept');
    const { calls, done } = start(bare, address);
    const [{ unreachable }, [expected]] = await Promise.all([done, once(net.connect(address), 'error')]);
    expect(shape(unreachable)).toEqual(shape(expected));
    expect([calls, bare.state, binding().queued(bare.descriptor)]).toEqual([[], 'idle', 4]);
  }

  test.for([
    ['a port that is closed', closedPort],
    ['the default host', async () => ({ port: (await closedPort()).port })],
    ['a path that is missing', () => ({ path: uniquePath() })],
    ['a path that is too long', () => ({ path: uniquePath() + 'x'.repeat(200) })],
  ])('fails for %s, and leaves the client its bytes', async ([, address]) => expectSameFailure(await address()));

  test.each([[], ['127.0.0.1', '127.0.0.1'], ['127.0.0.1', '127.0.0.2', '127.0.0.3', '::1'], ['nonsense']])(
    'fails for a name with list %$ of addresses',
    async (...addresses) => {
      const { port } = await closedPort();
      const lookup = resolveTo(...addresses);
      await expectSameFailure({ host: 'upstream.test', port });
      const [ours, nodes] = lookup.mock.calls.filter(([host]) => host === 'upstream.test');
      expect(ours[1]).toEqual(nodes[1]);
    },
  );

  test('tries only the first address when autoSelectFamily is off', async () => {
    const { port } = await closedPort();
    net.setDefaultAutoSelectFamily(false);
    onTestFinished(() => net.setDefaultAutoSelectFamily(true));
    resolveTo('127.0.0.2', '127.0.0.1');
    await expectSameFailure({ host: 'upstream.test', port });
  });

  async function expectEcho(bare, client, address) {
    const { done } = start(bare, address);
    expect(String(await readToEnd(client.end('hello')))).toBe('hello');
    expect((await done).error).toBeUndefined();
  }

  const echoServer = () => net.createServer({ allowHalfOpen: true }, (socket) => socket.pipe(socket));

  test('reaches an abstract name', async () => {
    const path = `\0${uniquePath()}`;
    const echo = echoServer().listen(path);
    onTestFinished(() => void echo.close());
    const { bare, client } = await barePair();
    await expectEcho(bare, client, { path });
  });

  test('goes on to the next address after a refusal', async () => {
    const [{ port }, { bare, client }] = await Promise.all([listen(echoServer()), barePair()]);
    resolveTo('::1', '127.0.0.1');
    await expectEcho(bare, client, { host: 'upstream.test', port });
  });

  test('gives up at the timeout while a lookup is pending, and ignores its answer', async () => {
    const upstream = net.createServer();
    const [{ port }, { bare }] = await Promise.all([listen(upstream), barePair()]);
    const lookup = resolveTo().mockImplementation(() => {});
    const { calls, done } = start(bare, { host: 'upstream.test', port }, { connectTimeout: 10 });
    expect((await done).unreachable).toMatchObject({ code: 'ERR_SOCKPEEK_TIMEOUT' });
    lookup.mock.calls[0][2](null, [{ address: '127.0.0.1', family: 4 }]);
    await turns();
    expect([calls, bare.state]).toEqual([[], 'idle']);
  });

  describe('to a listener whose queue is full', () => {
    /** A listener in a thread that accepts nothing until `wake` is called. The kernel drops further attempts. */
    async function stuckListener(port = 0) {
      const asleep = new Int32Array(new SharedArrayBuffer(4));
      const script = `
        const { parentPort, workerData: { asleep, port } } = require('node:worker_threads');
        const server = require('node:net').createServer({ allowHalfOpen: true }, (s) => s.on('error', () => {}).pipe(s));
        server.listen({ host: '127.0.0.2', port, backlog: 1 }, () => {
          parentPort.postMessage(server.address().port);
          Atomics.wait(asleep, 0, 0);
        });`;
      const worker = new Worker(script, { eval: true, workerData: { asleep, port } });
      onTestFinished(async () => void (await worker.terminate()));
      const address = { host: '127.0.0.2', port: (await once(worker, 'message'))[0] };
      for (let i = 0; i < 2; i++) await once(owned(net.connect(address)), 'connect');
      return { address, wake: () => (Atomics.store(asleep, 0, 1), Atomics.notify(asleep, 0)) };
    }

    test('times out with every byte, and a later attempt that has to wait succeeds', async () => {
      const [{ address, wake }, { bare, client }] = await Promise.all([stuckListener(), barePair()]);
      await send(client, bare, 'kept');
      const first = await start(bare, address, { connectTimeout: 20 }).done;
      expect(first.unreachable).toMatchObject({ code: 'ERR_SOCKPEEK_TIMEOUT' });
      const cancelled = start(bare, address);
      expect(cancelled.relay.cancel()).toBe(true);
      const { calls } = start(bare, address);
      expect(calls).toEqual([]);
      wake();
      expect(String(await readToEnd(client.end()))).toBe('kept');
      expect(cancelled.calls).toEqual([]);
    });

    test('goes on to the next address after the attempt timeout, or is aborted', async () => {
      const [{ port }, { bare, client }] = await Promise.all([listen(echoServer()), barePair()]);
      const [{ address }, other] = await Promise.all([stuckListener(port), barePair()]);
      const error = new Error('mine');
      const aborted = start(other.bare, address);
      aborted.relay.abort(error);
      expect(await aborted.done).toEqual({ error, toUpstream: 0, toClient: 0 });
      expect((await outcome(other.client)).how).toBe('ECONNRESET');
      resolveTo('127.0.0.2', '127.0.0.1');
      await expectEcho(bare, client, { host: 'upstream.test', port });
    });
  });
});
