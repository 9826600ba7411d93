// One table of behaviour for every way that a relay can move bytes.
import { once } from 'node:events';
import net from 'node:net';
import { afterAll, beforeAll, describe, expect, test, vi } from 'vitest';
import { peek } from '../../lib/peek/index.js';
import { listen, owned, readToEnd, socketPair, turns, until, write } from '../support/sockets.js';
import { tlsPair } from '../support/tls.js';
import { digest, flood, MIB, outcome, ping, start, twoPairs } from './support.js';

const engine = vi.hoisted(() => ({ piping: false }));
vi.mock('../../lib/relay/splice.js', async (original) => {
  const { Splice } = await original();
  return { Splice: { start: (...args) => (engine.piping ? undefined : Splice.start(...args)) } };
});

/** Lets `peer` settle into a read first. Wine hides a reset that comes in between, as it can after TLS session tickets. */
async function watch(socket, peer) {
  await ping(socket, peer);
  const seen = outcome(peer);
  await turns();
  return () => seen;
}

const unixPair = (options) => socketPair({ ...options, kind: 'unix' });
const setups = [
  { name: 'TCP', first: socketPair, second: socketPair },
  { name: 'TCP, piped', first: socketPair, second: socketPair, piping: true },
  { name: 'TCP to TLS', first: socketPair, second: ({ allowHalfOpen = true }) => tlsPair({ allowHalfOpen }) },
  { name: 'TCP to a Unix socket', first: socketPair, second: unixPair, unix: true },
];

// Windows has named pipes in the place of Unix sockets, and they cannot be half-closed.
describe.each(setups.filter(({ unix }) => !unix || process.platform !== 'win32'))('$name', (setup) => {
  const connect = (options?) => twoPairs(setup.first, setup.second, options);
  /** What `server` sees when the relay gives up. A Unix socket has no reset. */
  const cutOff = setup.unix ? 'end' : 'ECONNRESET';
  beforeAll(() => void (engine.piping = setup.piping ?? false));
  afterAll(() => void (engine.piping = false));

  test('carries both directions at once, counts them and closes both sockets', async () => {
    const { client, a, b, server } = await connect();
    const [up, down] = [flood.subarray(0, 9 * MIB), flood.subarray(7, 5 * MIB)];
    const done = start(a, b);
    const received = Promise.all([readToEnd(server), readToEnd(client)]);
    client.write(up);
    server.write(down);
    // Wine drops the rest of a write that is blocked when a FIN comes, also with a plain pipe().
    if (process.env.SOCKPEEK_WINE) await until(() => server.bytesRead + client.bytesRead === up.length + down.length);
    client.end();
    server.end();
    expect((await received).map(digest)).toEqual([up, down].map(digest));
    expect(await done).toEqual({ aToB: up.length, bToA: down.length });
    expect([a.destroyed, b.destroyed, a.errored, b.errored]).toEqual([true, true, null, null]);
    expect([a.bytesRead, a.bytesWritten]).toEqual([up.length, down.length]);
  });

  test('ends with no bytes at all', async () => {
    const { client, a, b, server } = await connect();
    client.end();
    server.end();
    expect(await start(a, b)).toEqual({ aToB: 0, bToA: 0 });
  });

  test.for([true, false])('passes a half-close on when allowHalfOpen is %s', async (allowHalfOpen) => {
    const { client, a, b, server } = await connect({ allowHalfOpen, pauseOnConnect: false });
    const done = start(a, b);
    client.end('question');
    expect(String(await readToEnd(server))).toBe('question');
    await ping(server, client);
    server.end('answer');
    expect(String(await readToEnd(client))).toBe('answer');
    expect(await done).toEqual({ aToB: 8, bToA: 10 });
  });

  test('sends what Node had buffered, for writing and then for reading, before the rest', async () => {
    const { client, a, b, server } = await connect({ pauseOnConnect: false });
    client.write('buffered ');
    await until(() => a.readableLength === 9);
    a.unshift(Buffer.from('unshifted '));
    b.write(flood.subarray(0, 8 * MIB));
    b.cork();
    b.write('corked ');
    const done = start(a, b);
    client.end('later');
    // The other direction does not wait for those writes.
    await ping(server, client);
    const expected = Buffer.concat([flood.subarray(0, 8 * MIB), Buffer.from('corked unshifted buffered later')]);
    expect(digest(await readToEnd(server))).toBe(digest(expected));
    server.end();
    expect(await done).toEqual({ aToB: 24, bToA: 4 });
  });

  test.for([
    { size: 5, pauseOnConnect: true },
    { size: 5, pauseOnConnect: false },
    { size: 12 * MIB, pauseOnConnect: false },
  ])('follows a peek of $size bytes, with pauseOnConnect $pauseOnConnect', async ({ size, pauseOnConnect }) => {
    const { client, a, b, server } = await connect({ pauseOnConnect });
    const sent = flood.subarray(0, size + MIB);
    const peeked = peek(a, size);
    client.end(sent);
    await peeked;
    const done = start(a, b);
    expect(digest(await readToEnd(server))).toBe(digest(sent));
    server.end();
    expect((await done).aToB).toBe(sent.length);
  });

  test('lets a peek that is still waiting finish', async () => {
    const { client, a, b, server } = await connect();
    const peeked = peek(a, 4);
    start(a, b);
    await ping(client, server);
    expect(String(await peeked)).toBe('ping');
  });

  test('takes over from a flowing socket in mid-stream', async () => {
    const { client, a, b, server } = await connect();
    const sent = flood.subarray(0, 4 * MIB);
    client.end(sent);
    let done;
    const first = await new Promise<Buffer>((resolve) => {
      a.once('data', (chunk) => {
        done = start(a, b);
        resolve(chunk);
      }).resume();
    });
    expect(digest(Buffer.concat([first, await readToEnd(server)]))).toBe(digest(sent));
    server.end();
    expect((await done).aToB).toBe(sent.length - first.length);
  });

  test('takes a socket whose last bytes and end Node has already buffered', async () => {
    const { client, a, b, server } = await connect({ allowHalfOpen: false, pauseOnConnect: false });
    await once(client.end('all'), 'finish');
    await until(() => a.readableLength === 3);
    await turns();
    const done = start(a, b);
    expect(String(await readToEnd(server))).toBe('all');
    server.end('reply');
    expect(String(await readToEnd(client))).toBe('reply');
    expect(await done).toEqual({ aToB: 3, bToA: 5 });
  });

  test("takes a socket that has already emitted 'end'", async () => {
    const { client, a, b, server } = await connect();
    client.end();
    await readToEnd(a);
    const done = start(a, b);
    expect(await readToEnd(server)).toHaveLength(0);
    server.end('reply');
    expect(String(await readToEnd(client))).toBe('reply');
    expect(await done).toEqual({ aToB: 0, bToA: 5 });
  });

  test('takes a socket that was already ended', async () => {
    const { client, a, b, server } = await connect();
    b.end('request');
    const done = start(a, b);
    client.end();
    server.end('reply');
    expect((await Promise.all([readToEnd(server), readToEnd(client)])).map(String)).toEqual(['request', 'reply']);
    expect(await done).toEqual({ aToB: 0, bToA: 5 });
  });

  test('rejects when bytes arrive for a socket that was already ended', async () => {
    const { client, a, b } = await connect();
    b.end();
    client.write('too late');
    await expect(start(a, b)).rejects.toMatchObject({ code: 'ERR_SOCKPEEK_CLOSED' });
  });

  test('waits for a socket that is still connecting', async () => {
    const { peer: client, socket: a } = await setup.second({});
    const echo = net.createServer({ allowHalfOpen: true }, (socket) => socket.pipe(socket));
    await write(client, 'early');
    const b = owned(net.connect(await listen(echo)));
    b.write('header ');
    const done = start(a, b);
    client.end(' late');
    expect(String(await readToEnd(client))).toBe('header early late');
    expect(await done).toEqual({ aToB: 10, bToA: 17 });
  });

  test('rejects with the error of a connection that is refused', async () => {
    const { b, server } = await connect();
    const gone = net.createServer();
    const address = await listen(gone);
    await once(gone.close(), 'close');
    const seen = await watch(b, server);
    await expect(start(net.connect(address), b)).rejects.toMatchObject({ code: 'ECONNREFUSED' });
    expect((await seen()).how).toBe(cutOff);
  });

  test('holds a fast sender back for a slow reader, and keeps the other direction going', async () => {
    const { client, a, b, server } = await connect();
    const done = start(a, b);
    client.end(flood);
    for (let i = 0; i < 100; i++) await ping(server, client);
    expect(client.writableLength).toBeGreaterThan(0);
    expect(a.readableLength + b.writableLength).toBeLessThan(MIB);
    expect(digest(await readToEnd(server))).toBe(digest(flood));
    server.end();
    expect((await done).aToB).toBe(flood.length);
  });

  test('passes a reset on as a reset', async () => {
    const { client, a, b, server } = await connect();
    const done = start(a, b);
    await ping(client, server);
    const seen = outcome(server);
    client.resetAndDestroy();
    await expect(done).rejects.toMatchObject({ code: 'ECONNRESET', syscall: expect.any(String) });
    expect((await seen).how).toBe(cutOff);
    expect([a.destroyed, b.destroyed]).toEqual([true, true]);
  });

  test('delivers the bytes that came just before a reset', async (context) => {
    context.skip(process.platform === 'win32', 'Windows drops unread bytes when a reset arrives');
    const { client, a, b, server } = await connect();
    await write(client, 'last words');
    await once(client.resetAndDestroy(), 'close');
    const done = start(a, b);
    expect(await outcome(server)).toEqual({ bytes: Buffer.from('last words'), how: cutOff });
    await expect(done).rejects.toMatchObject({ code: 'ECONNRESET' });
  });

  test('delivers what a destroyed socket had buffered', async () => {
    const { client, a, b, server } = await connect({ pauseOnConnect: false });
    a.on('error', () => {});
    client.write('buffered');
    await until(() => a.readableLength === 8);
    client.resetAndDestroy();
    await until(() => a.closed);
    const done = start(a, b);
    expect(await outcome(server)).toEqual({ bytes: Buffer.from('buffered'), how: cutOff });
    await expect(done).rejects.toMatchObject({ code: 'ECONNRESET' });
  });

  test('fails when a peer that has closed is sent more', async () => {
    const { client, a, b, server } = await connect();
    const done = start(a, b);
    client.destroy();
    await readToEnd(server);
    server.write(flood);
    await expect(done).rejects.toMatchObject({ code: expect.stringMatching(/^(EPIPE|ECONNRESET|ECONNABORTED)$/) });
  });

  test.for([undefined, new Error('mine')])('ends when the caller destroys a socket with %s', async (error) => {
    const { client, a, b, server } = await connect();
    const done = start(a, b);
    await ping(client, server);
    const seen = outcome(server);
    a.destroy(error);
    await expect(done).rejects.toMatchObject(error ?? { code: 'ERR_SOCKPEEK_CLOSED' });
    expect((await seen).how).toBe(cutOff);
  });

  test('resets both sides on an abort', async () => {
    const { client, a, b, server } = await connect();
    const controller = new AbortController();
    const done = start(a, b, { signal: controller.signal });
    await ping(client, server);
    const seen = Promise.all([outcome(client), outcome(server), until(() => a.closed && b.closed)]);
    // Wine turns a reset into an end unless Node has gone back to reading.
    await turns();
    controller.abort('why');
    await expect(done).rejects.toMatchObject({ name: 'AbortError', code: 'ABORT_ERR', cause: 'why' });
    expect((await seen).slice(0, 2).map(({ how }) => how)).toEqual(['ECONNRESET', cutOff]);
  });

  test('closes a socket that is aborted in the middle of its shutdown', async () => {
    const { a, b } = await connect();
    const controller = new AbortController();
    a.end();
    const done = start(a, b, { signal: controller.signal });
    await new Promise((resolve) => process.nextTick(resolve));
    controller.abort();
    await Promise.all([
      new Promise((resolve) => a.on('close', resolve)),
      expect(done).rejects.toMatchObject({ code: 'ABORT_ERR' }),
    ]);
  });

  test.for(['timeout', 'idleTimeout'])('gives up at its %s', async (option) => {
    const { a, b, server } = await connect();
    const seen = await watch(b, server);
    await expect(start(a, b, { [option]: 20 })).rejects.toMatchObject({ code: 'ERR_SOCKPEEK_TIMEOUT' });
    expect((await seen()).how).toBe(cutOff);
  });

  test('is not idle while one direction moves, and is once that stalls', async () => {
    const { client, a, b, server } = await connect();
    const done = start(a, b, { idleTimeout: 100 });
    for (const stop = Date.now() + 250; Date.now() < stop;) await ping(client, server);
    expect(a.destroyed).toBe(false);
    server.pause();
    client.write(flood);
    await expect(done).rejects.toMatchObject({ code: 'ERR_SOCKPEEK_TIMEOUT' });
  });

  test("a socket's own timeout sees the traffic", async () => {
    const { client, a, b, server } = await connect();
    const onTimeout = vi.fn();
    a.setTimeout(300, onTimeout);
    start(a, b);
    for (const stop = Date.now() + 450; Date.now() < stop;) await ping(client, server);
    expect(onTimeout).not.toHaveBeenCalled();
    await once(a, 'timeout');
  });
});
