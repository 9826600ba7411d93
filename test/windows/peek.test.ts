// The peek family where Windows needs code or care of its own. test/peek/ runs on Windows too, and has the rest.
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { beforeEach, describe, expect, onTestFinished, test, vi } from 'vitest';
import { binding } from '../../lib/addon/binding.js';
import { available, connectPipe, discard, peek, peekSync, peekUntil, probe } from '../../lib/index.js';
import { hashInChild, sha256 } from '../peek/support.js';
import { closing, listening } from '../pipe/support.js';
import { runScript } from '../support/programs.js';
import { readToEnd, socketPair, turns, until, write } from '../support/sockets.js';
import { needsWindowsAddon } from './support.js';

beforeEach(needsWindowsAddon);

function replace(name, implementation) {
  const spy = vi.spyOn(binding(), name).mockImplementation(implementation);
  onTestFinished(() => spy.mockRestore());
}

test('a child that is sent a peeked socket gets every byte', async () => {
  const { socket, peer } = await socketPair();
  const payload = randomBytes(1024 * 1024);
  const peeked = peek(socket, 16, { kernelOnly: true });
  peer.end(payload);
  expect(await peeked).toEqual(payload.subarray(0, 16));
  expect(await hashInChild()(socket)).toBe(sha256(payload));
});

test("a socket that cannot be located is peeked through the stream's buffer", async () => {
  const { socket, peer } = await socketPair();
  Object.defineProperty(socket._handle, '_externalStream', { value: undefined });
  peer.end('hello');
  await expect(peek(socket, 5, { kernelOnly: true })).rejects.toMatchObject({ code: 'ERR_SOCKPEEK_NOT_IN_KERNEL' });
  expect([`${await peek(socket, 5)}`, socket.readableLength]).toEqual(['hello', 5]);
  expect(`${await readToEnd(socket)}`).toBe('hello');
});

describe('when a peek stops at an internal buffer boundary (KB 192599)', () => {
  // Wine has no such boundary, so one is put in front of the addon.
  async function withBoundary(at) {
    const { queued, peekRange } = binding();
    replace('queued', (socket) => Math.min(queued(socket), at));
    replace('peekRange', (socket, target, start, end) =>
      peekRange(socket, target, start, Math.min(end, start + at), 0),
    );
    return socketPair();
  }

  test('it does not hang', async () => {
    const { socket, peer } = await withBoundary(4);
    await write(peer, 'hello, world');
    expect(`${await peek(socket, 12)}`).toBe('hello, world');
  });

  test('the boundary does not pass for the end', async () => {
    const { socket, peer } = await withBoundary(4);
    // One byte is taken first, since a socket that was never read from can vouch for its count.
    await write(peer, '>');
    await discard(socket, 1);
    socket.end();
    await once(peer.end('hello, world').resume(), 'close');
    expect(`${await peek(socket, 100)}`).toBe('hello, world');
    expect(`${await readToEnd(socket)}`).toBe('hello, world');
  });
});

test('a reset is noticed while further bytes are polled for', async () => {
  const { socket, peer } = await socketPair();
  await write(peer, 'a');
  const peeked = peek(socket, 4, { kernelOnly: true });
  await turns();
  peer.resetAndDestroy();
  await expect(peeked).rejects.toMatchObject({ code: 'ECONNRESET' });
});

describe("on one of Node's named pipes", () => {
  test.each(['server', 'client'])("the whole family works at the %s's end, and leaves the bytes there", async (end) => {
    const pair = await socketPair({ kind: 'unix' });
    const [socket, peer] = end === 'server' ? [pair.socket, pair.peer] : [pair.peer, pair.socket];
    const target = Buffer.alloc(16);
    expect([probe(socket), available(socket), peekSync(socket, target)]).toEqual(['idle', 0, null]);

    const line = peekUntil(socket, '\n', { kernelOnly: true });
    await write(peer, 'one');
    await turns();
    await write(peer, '\ntwo');
    expect(`${await line}`).toBe('one\n');
    expect([probe(socket), available(socket), peekSync(socket, target)]).toEqual(['data', 7, 7]);
    expect(await discard(socket, 4)).toBe(4);
    expect([`${await peek(socket, 3)}`, socket.readableLength]).toEqual(['two', 0]);

    await discard(socket, 3);
    peer.destroy();
    await until(() => probe(socket) === 'closed');
    expect(peekSync(socket, target)).toBe(0);
  });

  test('more than the pipe holds can be peeked', async () => {
    const { socket, peer } = await socketPair({ kind: 'unix' });
    const payload = randomBytes(1024 * 1024);
    for (let at = 0; at < payload.length; at += 4096) peer.write(payload.subarray(at, at + 4096));
    expect((await peek(socket, payload.length)).equals(payload)).toBe(true);
  });

  // Some time after end(), libuv closes the pipe's handle and tells Node only that the stream has ended.
  test("a pipe that libuv has closed neither shows nor takes another pipe's bytes", async () => {
    const listener = await listening();
    const { socket, peer } = await socketPair({ kind: 'unix' });
    await write(peer, 'own');
    expect(`${await peek(socket, 3)}`).toBe('own');
    socket.read(0);
    await until(() => socket.readableLength === 3);
    socket.end();
    await until(() => socket._readableState.ended);

    // One of these is given the closed handle's number, since nothing else is opened before them.
    const others = await Promise.all([1, 2, 3, 4].map(async () => closing(await connectPipe(listener.name))));
    for (let i = 0; i < 4; i++) await closing(await listener.accept()).write(Buffer.from('foreign'));
    const target = Buffer.alloc(16);
    expect([target.toString('latin1', 0, peekSync(socket, target)), available(socket)]).toEqual(['own', 3]);
    expect(`${await peek(socket, 16)}`).toBe('own');
    await once(socket.destroy(), 'close');
    expect(others.map((other) => other.peek().available)).toEqual([7, 7, 7, 7]);
  });
});

test('Workers can be terminated with peeks waiting', async () => {
  const source = `
    import { once } from 'node:events';
    import { Worker } from 'node:worker_threads';
    for (let i = 0; i < 5; i++) {
      const worker = new Worker(new URL(${JSON.stringify(new URL('waiting-worker.js', import.meta.url))}), { execArgv: [] });
      await once(worker, 'message');
      await worker.terminate();
    }
    console.log('survived');`;
  expect(await runScript(source)).toMatchObject({ code: 0, stdout: 'survived\n', stderr: '' });
});
