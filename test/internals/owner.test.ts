// One object owns each handle, whoever else wraps its methods or closes it.
import { once } from 'node:events';
import { createRequire } from 'node:module';
import net from 'node:net';
import { join } from 'node:path';
import { describe, expect, test, vi } from 'vitest';
import { applyProxyHeader, discard, peek, peekSync, probe, relay, sendSocket } from '../../lib/index.js';
import { SocketHandle } from '../../lib/internals/handle.js';
import { forkReceiver } from '../hand-off/support/children.js';
import { sha256, text, track } from '../peek/support.js';
import { addonExpected, needsAddon } from '../support/addon.js';
import { listen, owned, readToEnd, socketPair, turns, until, write } from '../support/sockets.js';
import { secondCopy } from './support/copies.js';

const CLOSED = { code: 'ERR_SOCKPEEK_CLOSED' };
const user = () => ({ onClosing: vi.fn(), onDisplaced: vi.fn() });

describe('the states of a socket', () => {
  const busy = ['peeking', 'relaying', 'being sent'];
  const allowed = { peeking: ['relaying', 'being sent'], relaying: [], 'being sent': ['being sent'] };
  const moves = busy.flatMap((from) => busy.map((to) => [from, to])).filter((move) => `${move}` !== 'peeking,peeking');

  test.for(moves)('from %s to %s', async ([from, to]) => {
    const { socket } = await socketPair();
    const owner = SocketHandle.of(socket);
    const [first, second] = [user(), user()];
    owner.enter(from, first);
    if (allowed[from].includes(to)) owner.enter(to, second);
    else expect(() => owner.enter(to, second)).toThrow(expect.objectContaining(CLOSED));
    expect(owner.state).toBe(allowed[from].includes(to) ? to : from);
    expect(first.onDisplaced).toHaveBeenCalledTimes(from === 'peeking' ? 1 : 0);
    owner.leave(first);
    expect(owner.state).toBe(allowed[from].includes(to) ? to : 'idle');
    owner.leave(second);
    expect(owner.state).toBe('idle');
  });

  test.for(busy)('a close in the state %s is reported once, while the descriptor is open', async (state) => {
    const { socket } = await socketPair();
    const owner = SocketHandle.of(socket);
    owner.locate();
    const { descriptor } = owner;
    const seen = [];
    owner.enter(state, { onClosing: () => seen.push(owner.descriptor) });
    socket.destroy();
    expect([seen, owner.state, owner.descriptor]).toEqual([[descriptor], 'closed', -1]);
    expect(() => owner.enter(state, user())).toThrow(expect.objectContaining(CLOSED));
  });

  test.for(['relaying', 'being sent'])('Node does not read while %s, and does afterwards', async (state) => {
    const { socket, peer } = await socketPair({ pauseOnConnect: false });
    const [owner, holder] = [SocketHandle.of(socket), user()];
    owner.enter(state, holder);
    const read = track(readToEnd(socket));
    await once(peer.end('abc'), 'finish');
    await turns(10);
    expect([read.settled, socket.bytesRead]).toEqual([false, 0]);
    await expect(peek(socket, 1)).rejects.toMatchObject(CLOSED);
    owner.leave(holder);
    await until(() => read.settled);
    expect(socket.bytesRead).toBe(3);
  });

  test('a send rejects the calls that wait, and the bytes go with the socket', async () => {
    const { socket, peer } = await socketPair();
    await write(peer, 'abc');
    const waiting = expect(discard(socket, 4)).rejects.toMatchObject(CLOSED);
    await turns();
    await sendSocket(forkReceiver(), socket);
    await waiting;
    expect(JSON.parse(await readToEnd(peer.end()))).toMatchObject({ hash: sha256('abc') });
  });
});

describe('other code that wraps a method of the handle', () => {
  const wrap = (socket, name) => {
    const original = socket._handle[name];
    return (socket._handle[name] = vi.fn(function (...args) {
      return original.apply(this, args);
    }));
  };

  test.for(['before', 'after'])('is still called if it came %s the first peek', async (when) => {
    const { socket, peer } = await socketPair();
    const names = ['readStart', 'ref', 'unref', 'close'];
    const wrappers = when === 'before' ? names.map((name) => wrap(socket, name)) : [];
    peer.write('a');
    await peek(socket, 1);
    if (when === 'after') wrappers.push(...names.map((name) => wrap(socket, name)));
    await once(socket.unref().ref().resume(), 'data');
    const waiting = peek(socket, 1);
    socket.destroy();
    await expect(waiting).rejects.toMatchObject(CLOSED);
    expect(wrappers.map(({ mock }) => mock.calls.length > 0)).toEqual([true, true, true, true]);
    expect(wrappers[3]).toHaveBeenCalledOnce();
  });

  test("cannot displace the hooks by calling the prototype's method in place of the one it found", async () => {
    const { socket, peer } = await socketPair();
    const waiting = peek(socket, 4);
    for (const name of ['readStart', 'close']) {
      socket._handle[name] = function (...args) {
        return Object.getPrototypeOf(this)[name].apply(this, args);
      };
    }
    const read = readToEnd(socket);
    await write(peer, 'ab');
    await turns();
    peer.end('cd');
    expect([await text(waiting), await text(read)]).toEqual(['abcd', 'abcd']);
    const owner = SocketHandle.of(socket);
    socket.destroy();
    expect(owner.state).toBe('closed');
  });

  test('does not stop a failed relay from resetting its peer, nor PROXY addresses from holding', async () => {
    const [a, b] = [await socketPair(), await socketPair()];
    wrap(a.socket, 'close');
    const [source, destination] = [1, 2].map((port) => ({ address: `192.0.2.${port}`, port }));
    applyProxyHeader(a.socket, { version: 1, command: 'proxy', family: 'IPv4', source, destination });
    const relayed = relay(a.socket, b.socket, { timeout: 1 });
    expect(a.socket.localAddress).toBe('192.0.2.2');
    const [error] = await Promise.all([once(a.peer.resume(), 'error'), relayed.catch(() => {})]);
    expect(error[0].code).toBe('ECONNRESET');
  });
});

test("a handle that is closed by a way round the hooks never shows the next socket's bytes", async (context) => {
  needsAddon(context);
  context.skip(process.platform === 'win32', 'a Windows handle has no descriptor number to check');
  const { socket, peer } = await socketPair();
  const address = await listen(net.createServer((other) => other.on('error', () => {}).write('not yours')));
  const { close, fd } = socket._handle;
  peer.write('a');
  await peek(socket, 1);
  const waiting = peek(socket, 2).catch((error) => error);
  close.call(socket._handle);
  const others = Array.from({ length: 20 }, () => owned(net.connect(address).pause()));
  expect(await Promise.all(others.map((other) => text(peek(other, 9))))).toEqual(others.map(() => 'not yours'));
  expect(others.map((other) => other._handle.fd)).toContain(fd);

  expect(peekSync(socket, Buffer.alloc(9))).toBe(null);
  await expect(discard(socket, 1)).rejects.toMatchObject(CLOSED);
  expect(await waiting).toMatchObject(CLOSED);
  socket._handle = null;
  expect(others.map(probe)).toEqual(others.map(() => 'data'));
});

describe('two installed copies', () => {
  const load = () => createRequire(join(secondCopy(), 'package.json'))('sockpeek');

  test('keep a reader waiting for the peeks of both, and see the same bytes', async () => {
    const other = load();
    expect(other.peek).not.toBe(peek);
    expect(other.addonStatus().loaded).toBe(addonExpected);
    const { socket, peer } = await socketPair({ pauseOnConnect: false });
    peer.write('hello');
    expect([await text(peek(socket, 1)), await text(other.peek(socket, 2))]).toEqual(['h', 'he']);
    const calls = [peek(socket, 10), other.discard(socket, 6), peek(socket, 2), other.peek(socket, 4)];
    const read = readToEnd(socket);
    await turns();
    peer.end('world');
    expect((await Promise.all(calls)).map(String)).toEqual(['helloworld', '6', 'or', 'orld']);
    expect(await text(read)).toBe('orld');
  });

  test('agree that a socket which one of them relays is taken', async () => {
    const other = load();
    const [a, b] = [await socketPair(), await socketPair()];
    a.peer.write('ping');
    await other.peek(a.socket, 4);
    const relayed = relay(a.socket, b.socket);
    await expect(other.relay(a.socket, b.socket)).rejects.toMatchObject({ code: 'ERR_INVALID_ARG_VALUE' });
    await Promise.all([a.peer, b.peer].map((peer) => readToEnd(peer.end())));
    expect(await relayed).toEqual({ aToB: 4, bToA: 0 });
  });
});
