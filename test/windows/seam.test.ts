// The addon's socket functions on Windows, called directly.
import { once } from 'node:events';
import http from 'node:http';
import net from 'node:net';
import { getSystemErrorName } from 'node:util';
import { beforeEach, describe, expect, test } from 'vitest';
import { binding, Condition, NOTHING_YET, WatchFlags } from '../../lib/addon/binding.js';
import { listen, owned, socketPair, turns, until, write } from '../support/sockets.js';
import { tlsPair } from '../support/tls.js';
import { needsWindowsAddon } from './support.js';

let addon;
beforeEach((context) => {
  needsWindowsAddon(context);
  addon = binding();
});

const locate = (handle) => addon.locate(handle.fd, handle.constructor.name === 'TCP', handle);

function shown(descriptor) {
  const target = Buffer.alloc(64);
  const result = addon.peek(descriptor, target);
  if (result === NOTHING_YET) return null;
  return result < 0 ? getSystemErrorName(result) : target.toString('latin1', 0, result);
}

async function located(kind) {
  const pair = await socketPair({ kind });
  return { ...pair, descriptor: locate(pair.socket._handle) };
}

function openWaiter() {
  const woken = [];
  return { waiter: addon.openWaiter((token) => woken.push(token)), woken };
}

describe('locate', () => {
  test('gives each socket and pipe its own handle while numbers are reused', async () => {
    for (let round = 0; round < 3; round++) {
      const pairs = [];
      for (let i = 0; i < 15; i++) pairs.push(await located(['tcp4', 'unix'][i % 2]));
      await Promise.all(pairs.map(({ peer }, i) => write(peer, `${round}:${i}`)));
      await until(() => pairs.every(({ descriptor }) => addon.queued(descriptor) > 0));
      expect(pairs.map(({ descriptor }) => shown(descriptor))).toEqual(pairs.map((_, i) => `${round}:${i}`));
      await Promise.all(pairs.map(({ socket }) => once(socket.destroy(), 'close')));
    }
  });

  test('finds a handle that TLS or the HTTP parser has taken over', async () => {
    const { socket, peer } = await tlsPair();
    const server = http.createServer();
    owned(net.connect(await listen(server)));
    const [parsed] = await once(server, 'connection');

    const descriptors = [socket._handle._parent, peer._handle._parent, parsed._handle].map(locate);
    expect(new Set(descriptors).size).toBe(3);
    for (const descriptor of descriptors) expect(addon.queued(descriptor)).toBeGreaterThanOrEqual(0);
  });

  test('refuses what is not an open handle of the kind named, and throws nothing', async () => {
    const { socket } = await socketPair();
    const { socket: secure } = await tlsPair();
    const { socket: closed } = await socketPair();
    const closedHandle = closed._handle;
    await once(closed.destroy(), 'close');
    const throwing = Object.defineProperty({}, '_externalStream', {
      get() {
        throw new Error('from a getter');
      },
    });

    const others = [undefined, null, 7, {}, { _externalStream: 7 }, throwing, Object.create(socket._handle)];
    for (const handle of [...others, secure._handle, closedHandle]) {
      expect(addon.locate(-1, true, handle)).toBeLessThan(0);
    }
    expect(addon.locate(-1, false, socket._handle)).toBeLessThan(0);
    expect(locate(socket._handle)).toBeGreaterThan(0);
  });
});

describe.each(['tcp4', 'unix'])('on %s', (kind) => {
  test('bytes can be shown, counted and then taken', async () => {
    const { peer, descriptor } = await located(kind);
    expect([shown(descriptor), addon.queued(descriptor), addon.inspect(descriptor)]).toEqual([null, 0, 0]);
    expect(addon.receive(descriptor, Buffer.alloc(1), 1)).toBe(NOTHING_YET);

    await write(peer, 'hello');
    await until(() => addon.queued(descriptor) === 5);
    expect([shown(descriptor), addon.inspect(descriptor)]).toEqual(['hello', Condition.readable]);
    const target = Buffer.alloc(2);
    expect([addon.receive(descriptor, target, 2), `${target}`, shown(descriptor)]).toEqual([2, 'he', 'llo']);
  });

  test('the first byte wakes a watch once, and further ones must be polled for', async () => {
    const { peer, descriptor } = await located(kind);
    const { waiter, woken } = openWaiter();
    expect(waiter.watch(descriptor, 1, 0, 4)).toBe(0);
    expect(waiter.watch(descriptor, 1, 0, 4)).toBe(0);
    await turns(20);
    expect(woken).toEqual([]);

    await write(peer, 'a');
    await until(() => woken.length > 0);
    expect(waiter.watch(descriptor, 1, 1, 4)).toBe(WatchFlags.mustPoll | WatchFlags.cannotTell);
    await turns(20);
    expect([woken, shown(descriptor)]).toEqual([[1], 'a']);
  });

  test('a byte that came before the watch wakes it', async () => {
    const { peer, descriptor } = await located(kind);
    const { waiter, woken } = openWaiter();
    await write(peer, 'a');
    await until(() => addon.queued(descriptor) === 1);
    waiter.watch(descriptor, 1, 0, 4);
    await until(() => woken.length > 0);
    expect(shown(descriptor)).toBe('a');
  });

  test('the end wakes a watch', async () => {
    const { peer, descriptor } = await located(kind);
    const { waiter, woken } = openWaiter();
    waiter.watch(descriptor, 1, 0, 4);
    peer.destroy();
    await until(() => woken.length > 0);
    expect(addon.inspect(descriptor)).toBe(Condition.readable | Condition.hungUp);
    expect([shown(descriptor), addon.takeError(descriptor)]).toEqual(['', 0]);
  });

  test("ending a watch leaves Node's own pending read alone", async () => {
    const { socket, peer, descriptor } = await located(kind);
    const { waiter, woken } = openWaiter();
    const data = once(socket.resume(), 'data');
    await turns();
    for (let token = 1; token <= 50; token++) {
      waiter.watch(descriptor, token, 0, 1);
      waiter.unwatch(descriptor, token);
    }
    await write(peer, 'hello');
    expect([`${await data}`, woken]).toEqual(['hello', []]);
  });
});

test('a reset wakes a watch, and never looks like an end', async () => {
  const { peer, descriptor } = await located('tcp4');
  const { waiter, woken } = openWaiter();
  waiter.watch(descriptor, 1, 0, 4);
  peer.resetAndDestroy();
  await until(() => woken.length > 0);
  expect(addon.inspect(descriptor) & Condition.failed).toBeTruthy();
  expect([shown(descriptor), shown(descriptor)]).toEqual(['ECONNRESET', 'ECONNRESET']);
  expect(getSystemErrorName(addon.takeError(descriptor))).toBe('ECONNRESET');
});

test('a FIN in each direction is a clean end', async () => {
  const { socket, peer, descriptor } = await located('tcp4');
  socket.end();
  await once(peer.end().resume(), 'close');
  await until(() => addon.inspect(descriptor) !== 0);
  expect([addon.inspect(descriptor), shown(descriptor)]).toEqual([Condition.readable | Condition.hungUp, '']);
});

test('before a FIN, the bytes of a socket that has been read from are not vouched for', async () => {
  const { socket, peer, descriptor } = await located('tcp4');
  // Wine shows a FIN behind unread bytes only once both directions are shut.
  socket.end();
  await once(peer.end('abc').resume(), 'close');
  await until(() => addon.inspect(descriptor) & Condition.hungUp);
  addon.receive(descriptor, Buffer.alloc(1), 1);
  expect(addon.inspect(descriptor)).toBe(Condition.readable | Condition.hungUp | Condition.hidden);
  addon.receive(descriptor, Buffer.alloc(2), 2);
  expect(addon.inspect(descriptor)).toBe(Condition.readable | Condition.hungUp);
});

test("a pipe's server sees that its client has closed behind unread bytes", async () => {
  const { peer, descriptor } = await located('unix');
  await write(peer, 'abc');
  await once(peer.destroy(), 'close');
  expect([addon.inspect(descriptor), shown(descriptor)]).toEqual([Condition.readable | Condition.hungUp, 'abc']);
});
