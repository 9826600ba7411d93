// What only the splice engine promises, and the ways in which the kernel can get in its way.
import { AsyncLocalStorage } from 'node:async_hooks';
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { readdirSync, readlinkSync } from 'node:fs';
import net from 'node:net';
import { beforeEach, expect, onTestFinished, test, vi } from 'vitest';
import { spliceBinding } from '../../lib/addon/splice.js';
import { available, peek, probe } from '../../lib/peek/index.js';
import { needsAddon } from '../support/addon.js';
import { program } from '../support/programs.js';
import { listen, owned, readToEnd, socketPair, turns, until, write } from '../support/sockets.js';
import { digest, flood, MIB, outcome, ping, start, twoPairs } from './support.js';

beforeEach((context) => {
  context.skip(process.platform !== 'linux', 'splice(2) exists only on Linux');
  needsAddon(context);
});

function openPipes() {
  const isPipe = (fd) => {
    try {
      return readlinkSync(`/proc/self/fd/${fd}`).startsWith('pipe:');
    } catch {
      // The descriptor that listed the folder is gone.
      return false;
    }
  };
  return readdirSync('/proc/self/fd').filter(isPipe).length / 2;
}

/** Resolves once the bytes queued on `socket` have stopped changing for many turns, because nothing takes them. */
async function backedUp(socket) {
  let [last, same] = [0, 0];
  await until(() => {
    const now = available(socket);
    [last, same] = [now, now > 0 && now === last ? same + 1 : 0];
    return same > 20;
  });
}

test('no byte passes through Node, even while the other socket connects', async () => {
  const { socket: a, peer: client } = await socketPair({ pauseOnConnect: false });
  const b = owned(net.connect(await listen(net.createServer((socket) => socket.pipe(socket)))));
  const spies = [a, b].map((socket) => vi.spyOn(socket, 'write'));
  const done = start(a, b);
  const sent = flood.subarray(0, 4 * MIB);
  expect(digest(await readToEnd(client.end(sent)))).toBe(digest(sent));
  await done;
  expect(spies.map((spy) => spy.mock.calls.length)).toEqual([0, 0]);
});

test('the reply to a socket that has already ended is spliced too', async () => {
  const { client, a, b, server } = await twoPairs();
  client.end();
  await readToEnd(a);
  const spy = vi.spyOn(a, 'write');
  start(a, b);
  await ping(server, client);
  expect(spy).not.toHaveBeenCalled();
});

test('idle relays hold no pipe, and none is left at the end', async () => {
  const relays = await Promise.all(Array.from({ length: 8 }, () => twoPairs()));
  const before = openPipes();
  const done = relays.map(({ a, b }) => start(a, b));
  await Promise.all(relays.map(({ client, server }) => ping(client, server)));
  expect(openPipes()).toBeLessThanOrEqual(before + 1);
  await until(() => openPipes() === before);

  relays[0].server.pause();
  relays[0].client.write(flood);
  await backedUp(relays[0].a);
  for (const { a } of relays) a.destroy();
  expect(openPipes()).toBe(before);
  await Promise.allSettled(done);
});

test('stalled relays share a bounded number of pipes, and lose nothing', async () => {
  const unixPair = () => socketPair({ kind: 'unix' });
  const relays = [];
  for (let i = 0; i < 70; i++) relays.push(await twoPairs(unixPair));
  const before = openPipes();
  const sent = flood.subarray(0, MIB);
  for (const { client, a, b } of relays) {
    start(a, b);
    client.end(sent);
  }
  await until(() => openPipes() >= before + 64);
  await turns(20);
  expect(openPipes()).toBe(before + 64);
  for (const { server } of relays.reverse()) expect((await readToEnd(server)).equals(sent)).toBe(true);
});

test('a turn of the loop moves a bounded number of bytes, however many are waiting', async () => {
  const relays = await Promise.all(Array.from({ length: 8 }, () => twoPairs()));
  for (const { client, a, b, server } of relays) {
    start(a, b);
    server.resume();
    client.write(flood);
  }
  const moved = () => relays.reduce((sum, { b }) => sum + b.bytesWritten, 0);
  let [last, most] = [0, 0];
  await until(() => {
    [last, most] = [moved(), Math.max(most, moved() - last)];
    return relays.every(({ b }) => b.bytesWritten > 16 * MIB);
  });
  // A socket can both finish an old chunk and read a new one.
  expect(most).toBeLessThanOrEqual(8 * MIB);
});

test('a slow reader gets every byte that came before a reset, also when a write finds the reset', async () => {
  const { client, a, b, server } = await twoPairs();
  const sent = flood.subarray(0, 32 * 1024);
  await write(client, sent);
  await until(() => available(a) === sent.length);
  await once(client.resetAndDestroy(), 'close');
  await write(server, 'for nobody');
  b.write(flood.subarray(0, 8 * MIB));
  const done = start(a, b);
  const { bytes, how } = await outcome(server);
  expect([digest(bytes), how]).toEqual([digest(Buffer.concat([flood.subarray(0, 8 * MIB), sent])), 'ECONNRESET']);
  await expect(done).rejects.toMatchObject({ code: 'ECONNRESET' });
});

test('notices a reset that follows a half-close', async () => {
  const { client, a, b, server } = await twoPairs();
  const done = start(a, b);
  await once(client.end(), 'finish');
  await readToEnd(server);
  client.resetAndDestroy();
  await expect(done).rejects.toMatchObject({ code: 'EPIPE' });
});

test('notices a reset that is already there when the end is read', async () => {
  const { client, a, b, server } = await twoPairs();
  await once(client.end('all'), 'finish');
  await once(client.resetAndDestroy(), 'close');
  const done = start(a, b, { idleTimeout: 5000 });
  expect(await outcome(server)).toEqual({ bytes: Buffer.from('all'), how: 'end' });
  await expect(done).rejects.toMatchObject({ code: 'EPIPE' });
});

test("a socket's events do not run in the async context of another relay", async () => {
  const storage = new AsyncLocalStorage();
  onTestFinished(() => storage.disable());
  for (const name of ['first', 'second']) {
    const { client, a, b } = await twoPairs();
    storage.run(name, () => void start(a, b));
    client.end();
    expect(await new Promise((resolve) => a.on('end', () => resolve(storage.getStore())))).toBe(name);
  }
});

test('leaves alone the socket that is given the descriptor of a destroyed one', async () => {
  const { client, a, b, server } = await twoPairs();
  const other = net.createServer({ allowHalfOpen: true });
  const address = await listen(other, 'unix');
  const done = start(a, b);
  await ping(client, server);
  const number = a._handle.fd;
  server.write('for the old socket');
  a.destroy();
  const sockets = [];
  while (sockets.at(-1)?._handle.fd !== number && sockets.length < 50) sockets.push(owned(net.connect(address)));
  expect(sockets.at(-1)._handle.fd).toBe(number);
  const received = [];
  other.on('connection', (socket) => received.push(readToEnd(socket)));
  for (const socket of sockets) socket.end();
  await expect(done).rejects.toMatchObject({ code: 'ERR_SOCKPEEK_CLOSED' });
  await until(() => received.length === sockets.length);
  expect(Buffer.concat(await Promise.all(received))).toHaveLength(0);
});

test('a probe or a stray peek in mid-relay does not hide the close', async () => {
  const { client, a, b, server } = await twoPairs();
  const before = openPipes();
  const done = start(a, b);
  expect(probe(a)).toBe('idle');
  await peek(a, 1, { timeout: 1 }).catch(() => {});
  await turns();
  await ping(client, server);
  a.destroy();
  expect(openPipes()).toBe(before);
  await expect(done).rejects.toMatchObject({ code: 'ERR_SOCKPEEK_CLOSED' });
});

test.for(['before', 'after'])(
  'steps over urgent data as a read would, with the FIN sent %s the relay starts',
  async (when, context) => {
    // Node cannot send urgent data.
    const script = `
    use Socket;
    open(my $socket, "+<&=3") or die;
    send($socket, "one ", 0); send($socket, "!", MSG_OOB); send($socket, "two", 0);`;
    const { client, a, b, server } = await twoPairs();
    const perl = spawn(program(context, 'perl'), ['-e', script], { stdio: ['ignore', 'ignore', 'inherit', client] });
    onTestFinished(() => void perl.kill());
    expect(await once(perl, 'exit')).toEqual([0, null]);
    if (when === 'before') await once(client.end(), 'finish');
    const write = vi.spyOn(b, 'write');
    start(a, b);
    const seen = outcome(server);
    await until(() => b.bytesWritten === 7);
    client.end();
    expect(await seen).toEqual({ bytes: Buffer.from('one two'), how: 'end' });
    expect(write).not.toHaveBeenCalled();
  },
);

test('the addon refuses what is not a socket, and ignores unknown tokens', () => {
  const addon = spliceBinding();
  expect(() => addon.openSplicer(1)).toThrow(TypeError);
  const splicer = addon.openSplicer(() => {});
  expect(() => splicer.link('1', 2, 3)).toThrow(TypeError);
  for (const token of [-1, NaN, 2 ** 63, 1]) {
    expect(splicer.link(token, -1, 2 ** 31 - 1)).toBeLessThan(0);
    splicer.start(token, 7);
    splicer.unlink(token);
    expect(splicer.moved(token, -1)).toBe(0);
  }
  expect(addon.undelivered(-1)).toBeLessThan(0);
});
